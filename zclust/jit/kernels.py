"""The ``kernel`` decorator: a function that is compiled once, and then loaded from disk."""

import threading
from collections.abc import Callable
from functools import update_wrapper
from typing import Generic, ParamSpec, TypeVar

import numpy as np

from zclust.jit.signatures import ArrayType, parse_signature
from zclust.progress import Progress, silent

_Arguments = ParamSpec("_Arguments")
_Out = TypeVar("_Out")

COMPILING = "Compiling, once"

on_compiling: list[Callable[[], None]] = []
"""Each is called, from any thread, before a kernel is compiled with no progress to report to."""

_LOADING = threading.RLock()  # LLVM is not thread-safe, and no thread need repeat another's work.


class Kernel(Generic[_Arguments, _Out]):
    """A compiled function, with a variant for each of its signatures. See :func:`kernel`."""

    def __init__(self, function: Callable[_Arguments, _Out], signatures: tuple[str, ...]) -> None:
        update_wrapper(self, function)
        self._function, self._texts = function, signatures
        self._signatures = [parse_signature(text) for text in signatures]
        self._variants = {
            tuple(kind if isinstance(kind, ArrayType) else None for kind in signature): index
            for index, signature in enumerate(self._signatures)
        }
        self.n_variants = len(signatures)
        self._loaded: dict[int, Callable[..., _Out]] = {}

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Out:
        arrays = [
            each.flags.c_contiguous and (each.dtype, each.ndim)
            if isinstance(each, np.ndarray)
            else None
            for each in arguments
        ]
        variant = self._variants.get(tuple(arrays))  # type: ignore[arg-type]
        if variant is None or keywords:
            raise TypeError(
                f"{self._function.__name__} takes positional arguments and C-contiguous arrays, "
                f"({') or ('.join(self._texts)}), not {arrays}"
            )
        if variant not in self._loaded:
            self.prepare(silent, variant)
        return self._loaded[variant](*arguments)

    def __reduce__(self) -> str:
        """Pickle by name, as a function is, so that dask's workers load their own machine code."""
        return self._function.__qualname__

    def prepare(self, progress: Progress, variant: int = 0) -> None:
        """Load a variant now. If it must be compiled first, say so through ``progress``."""
        from zclust.jit.loading import load

        def announce() -> None:
            progress(COMPILING, 0, 1)
            for listener in on_compiling if progress is silent else ():
                listener()

        with _LOADING:
            if variant not in self._loaded:
                self._loaded[variant] = load(self._function, self._signatures[variant], announce)


def kernel(*signatures: str) -> Callable[[Callable[_Arguments, _Out]], Kernel[_Arguments, _Out]]:
    """Compile a function on first use, to run without the interpreter lock.

    The function allocates no array: the caller passes in outputs and scratch space. It returns
    None, or the int, float or bool that its annotation names. Its indices are not checked. The
    functions that it calls by a bare name are compiled with it.

    Parameters
    ----------
    signatures
        The types of the arguments, such as ``"float32[:, :], int, float"``. Arrays must be
        C-contiguous. The first signature should be the usual one.
    """
    return lambda function: Kernel(function, signatures)
