"""Loops compiled by numba for the processor at hand, and kept on disk."""

from zclust.jit.background import compile_in_background
from zclust.jit.kernels import kernel, on_compiling

__all__ = ["compile_in_background", "kernel", "on_compiling"]
