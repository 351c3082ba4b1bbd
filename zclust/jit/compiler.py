"""Compiling a kernel with numba."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba import types

from zclust.jit import vectors
from zclust.jit.loading import globals_used
from zclust.jit.signatures import ArrayType, Signature

_SCALARS: dict[object, Any] = {int: types.int64, float: types.float64, bool: types.boolean}

_ENTRY = """
def entry(out, {parameters}):
    try:
        {assignment}function({arguments})
    except Exception:
        return False
    return True
"""


class BuildError(Exception):
    """The fast form of a kernel cannot be built here."""


def object_code(function: Any, signature: Signature, name: str) -> bytes:
    """Compile a function to an object file that needs only the C library.

    Its entry point, ``name``, takes a pointer for the return value and then the arguments, with
    arrays as Python objects. It returns whether the function ended without an exception.
    """
    from llvmlite import binding

    from zclust.jit.machine_code import target_machine

    returned = _SCALARS.get(function.__annotations__["return"])
    kinds = [types.CPointer(types.uint8 if returned in (None, types.boolean) else returned)]
    kinds += [_SCALARS.get(kind) or types.CPointer(types.intp) for kind in signature]
    names = [f"a{i}" for i in range(len(signature))]
    source = _ENTRY.format(
        parameters=", ".join(names),
        assignment="out[0] = " if returned else "",
        arguments=", ".join(f"unpack_{each}({each})" for each in names),
    )
    with _building():
        from zclust.jit.intrinsics import unpacker

        scope = {f"unpack_a{i}": unpacker(_type(kind)) for i, kind in enumerate(signature)}
        scope["function"] = _compiled(function, True, {})
        exec(source, scope)
        entry = numba.cfunc(types.boolean(*kinds), _nrt=False)(scope["entry"])
        module = binding.parse_assembly(entry.inspect_llvm())
        for each in module.functions:
            if each.name == entry.native_name:
                each.name = name
            elif not each.is_declaration:
                each.linkage = "internal"
        machine, library = target_machine(), ctypes.CDLL(None)
        passes = binding.create_pass_builder(machine, binding.PipelineTuningOptions())
        unused = binding.ModulePassManager()
        unused.add_global_dead_code_eliminate_pass()
        unused.run(module, passes)
        for each in module.functions:
            if each.is_declaration and not each.name.startswith("llvm."):
                library[each.name]  # Raises if only numba has it.
        return bytes(machine.emit_object(module))


def dispatcher(
    function: Any, signature: Signature, name: str, announce: Callable[[], None], *, simd: bool
) -> Callable[..., Any]:
    """Compile a function in numba's usual way, or load it from numba's cache."""
    with _building():
        bound = _bound(function, simd, {})
    # numba notices a change in a function's own file, but not in the files of those that it calls.
    bound.__qualname__ = name
    options = {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(bound)
    except RuntimeError:  # There is no folder to write to.
        compiled = numba.njit(**options)(bound)
    if not (compiled.stats.cache_path and any(Path(compiled.stats.cache_path).glob(f"*{name}-*"))):
        announce()
    with _building():
        compiled.compile(tuple(map(_type, signature)))

    def call(*arguments: Any) -> Any:
        pairs = zip(signature, arguments, strict=True)
        return compiled(*[a if isinstance(kind, ArrayType) else kind(a) for kind, a in pairs])

    return call


def _type(kind: ArrayType | type) -> Any:
    if isinstance(kind, ArrayType):
        return types.Array(numba.from_dtype(kind.dtype), kind.ndim, "C")
    return _SCALARS[kind]


@contextmanager
def _building() -> Iterator[None]:
    """A change in numba's internals could raise anything."""
    try:
        yield
    except Exception as error:
        raise BuildError(f"{type(error).__name__}: {error}") from error


def _bound(function: FunctionType, simd: bool, known: dict[FunctionType, Any]) -> FunctionType:
    """A copy of a function that calls the compiled forms of the functions that it names."""
    scope = dict(function.__globals__)
    for name, value in globals_used(function).items():
        if isinstance(value := getattr(value, "__wrapped__", value), FunctionType):
            scope[name] = _compiled(value, simd, known)
    return FunctionType(function.__code__, scope, argdefs=function.__defaults__)


def _compiled(function: FunctionType, simd: bool, known: dict[FunctionType, Any]) -> Any:
    if simd and function.__module__ == vectors.__name__:
        return getattr(import_module("zclust.jit.intrinsics"), function.__name__)
    if function not in known:
        # Only plain vectors are allocated, and need numba's runtime (NRT).
        options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": not simd}
        known[function] = numba.njit(error_model="numpy", **options)(_bound(function, simd, known))
    return known[function]
