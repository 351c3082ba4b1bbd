"""The header of a result of format version 1 or 2, in the terms of the current version."""

from typing import Any

from numpy.typing import NDArray


def upgraded(fit: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    """Return the header's ``fit``, with ``clustering`` and ``cells`` in place of ``evidence``."""
    if (evidence := fit.get("evidence")) is None:
        selection = fit["selection"]
        clustering = {"criterion": selection["criterion"], "scores": selection["values"]}
        return {**fit, "clustering": clustering}
    clustering = {
        "criterion": "evidence",
        "background": evidence["background"],
        "merge_level": evidence["level"],
        "gradual": evidence["gradual"],
    }
    cells = None
    if "cell_traces" in arrays:
        count, silent = len(arrays["cell_traces"]), evidence["n_silent"]
        cells = {
            "ids": [str(number + 1) for number in range(count)],
            "found_by": ["activity"] * (count - silent) + ["mean image"] * silent,
            "diameter": evidence["cell_diameter"],
        }
    return {**fit, "clustering": clustering, "cells": cells}
