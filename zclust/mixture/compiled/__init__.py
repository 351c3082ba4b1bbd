"""The inner loops of EM, compiled for the processor at hand.

They fix the order of every sum and call no BLAS, so threads and libraries change no digit.
"""

from zclust.mixture.compiled.densities import _most_probable, most_probable
from zclust.mixture.compiled.layout import BLOCK, aligned_zeros, empty_table
from zclust.mixture.compiled.matrices import _maximise, maximise_full
from zclust.mixture.compiled.step import _e_step, e_step, responsibilities
from zclust.progress import Progress

__all__ = [
    "BLOCK",
    "aligned_zeros",
    "e_step",
    "empty_table",
    "maximise_full",
    "most_probable",
    "prepare",
    "responsibilities",
]


def prepare(progress: Progress) -> None:
    """Load the float32 kernels. If they must be compiled first, say so through ``progress``."""
    for each in (_e_step, responsibilities, _maximise, _most_probable):
        each.prepare(progress)
