"""The argument types for which a kernel is compiled."""

import re
from typing import Any, NamedTuple

import numpy as np

_SCALARS = {"int": int, "float": float, "bool": bool}


class ArrayType(NamedTuple):
    """A C-contiguous array."""

    dtype: np.dtype[Any]
    ndim: int


Signature = tuple[ArrayType | type, ...]


def parse_signature(text: str) -> Signature:
    """Read a list of types such as ``"float32[:, :], int"``."""
    return tuple(
        ArrayType(np.dtype(name), axes.count(":")) if axes else _SCALARS[name]
        for name, axes in re.findall(r"(\w+)(\[[:, ]+\])?", text)
    )


def both_precisions(signature: str) -> list[str]:
    """A kernel's signature with "real" as float32, and as float64."""
    return [signature.replace("real", name) for name in ("float32", "float64")]
