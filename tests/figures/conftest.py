from dataclasses import replace

import pytest

import zclust
from tests.result.fixtures import cell_movie, cells, nothing  # noqa: F401


@pytest.fixture(scope="module", autouse=True)
def small_figures():
    """Draw PNG files coarsely, which is quicker."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
        yield


def changed(result, **changes):
    """Return a result with other values in its fit, or in the parts of that with these fields."""
    fit = result.fit
    for name, value in changes.items():
        parts = "recording", "pixels", "clustering", "protocol"
        parts = () if name in vars(fit) else parts
        if part := next((part for part in parts if name in vars(getattr(fit, part))), None):
            name, value = part, replace(getattr(fit, part), **{name: value})
        fit = replace(fit, **{name: value})
    return zclust.Result(fit, result.settings)
