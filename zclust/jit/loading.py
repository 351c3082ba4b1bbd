"""From a kernel's source to something to call, by the fastest way that works here.

1. Machine code from our own cache, which is loaded without importing numba.
2. numba's dispatcher and numba's cache, on systems where the first way is untested.
3. The same with plain arrays in place of SIMD vectors, whose intrinsics rely on numba's internals.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from zclust.errors import ZclustWarning
from zclust.jit.signatures import Signature

OWN_CACHE = sys.platform == "linux"


def load(function: Any, signature: Signature, announce: Callable[[], None]) -> Callable[..., Any]:
    """Return a compiled function. ``announce`` is called first if it has to be compiled."""
    name = f"{function.__name__}_{_digest(function, signature)}"
    announce = cache(announce)  # So that it is said once.
    if OWN_CACHE:
        from zclust.jit import machine_code

        if stored := machine_code.load(name, function, signature):
            return stored
        announce()
    from zclust.jit import compiler

    try:
        if os.environ.get("ZCLUST_PLAIN_KERNELS"):
            raise compiler.BuildError("ZCLUST_PLAIN_KERNELS is set")
        if OWN_CACHE:
            code = compiler.object_code(function, signature, name)
            return machine_code.store(name, code, function, signature)
        return compiler.dispatcher(function, signature, name, announce, simd=True)
    except compiler.BuildError as error:
        plain = compiler.dispatcher(function, signature, f"{name}_plain", announce, simd=False)
        warnings.warn(
            f"{function.__name__} runs as plain compiled code, which is slower, because its fast "
            f"form could not be built. Please report this, with numba's version. {error}",
            ZclustWarning,
            stacklevel=2,
        )
        return plain


def globals_used(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function names, in the functions nested in it too."""
    codes, found = [function.__code__], dict[str, Any]()
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, type(code))]
        found |= {n: function.__globals__[n] for n in code.co_names if n in function.__globals__}
    return {name: value for name, value in found.items() if value is not function}


def _digest(function: FunctionType, signature: Signature) -> str:
    """A hash of all that the compiled code depends on: sources, constants and argument types."""
    functions, constants = [function], list[object]([signature])
    for each in functions:
        for value in globals_used(each).values():
            value = getattr(value, "__wrapped__", value)  # One kernel may call another.
            if isinstance(value, FunctionType) and value not in functions:
                functions.append(value)
            elif isinstance(value, int | float | str | tuple):
                constants.append(value)
    paths = [Path(each.__code__.co_filename) for each in functions]
    paths += [Path(__file__).with_name(name) for name in ("compiler.py", "intrinsics.py")]
    sources = b"".join(map(_source, dict.fromkeys(paths)))
    return hashlib.sha256(sources + repr(constants).encode()).hexdigest()[:16]


_source = cache(Path.read_bytes)
