"""The inner loops of EM, compiled by numba for the processor at hand.

They fix the order of every sum and call no BLAS, so threads and libraries change no digit.
Each is imported on first use: loading numba takes longer than many runs that have no need of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zclust.mixture.compiled.densities import most_probable
    from zclust.mixture.compiled.matrices import maximise_full
    from zclust.mixture.compiled.step import e_step, responsibilities

__all__ = [
    "e_step",
    "maximise_full",
    "most_probable",
    "responsibilities",
]

BLOCK = 64
"""The points that are evaluated together, one in each lane of a vector."""

WIDTH = 8
"""The rows of tables and matrices are padded to a multiple of this."""


def __getattr__(name: str) -> Any:
    for module in ("densities", "matrices", "step") if name in __all__ else ():
        if function := getattr(import_module(f"{__name__}.{module}"), name, None):
            return globals().setdefault(name, function)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
