"""Compiled kernels as object files, loaded by LLVM alone.

Importing numba and reading its cache takes longer than a whole sweep of 5,000 traces.
"""

import ctypes
import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from zclust.jit.signatures import ArrayType, Signature

_C_TYPES: dict[object, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


@cache
def _host() -> tuple[str, str, str]:
    """The system, the processor and its instruction sets."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def target_machine() -> Any:
    """LLVM's code generator for this processor, set up as numba sets up its own."""
    triple, cpu, features = _host()
    relocation = "static" if triple.startswith("x86") else "default"
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, 3, relocation, "jitdefault", jit=True)


@cache
def _linker() -> Any:
    """It holds the loaded code, so it lives as long as the process."""
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def load(name: str, function: Any, signature: Signature) -> Callable[..., Any] | None:
    """Return the function that was stored under this name, unless it is absent or damaged."""
    for path in _paths(name):
        with suppress(OSError, zlib.error):  # zlib checks its own checksum.
            return _link(name, zlib.decompress(path.read_bytes()), function, signature)
    return None


def store(name: str, code: bytes, function: Any, signature: Signature) -> Callable[..., Any]:
    """Keep object code in the first folder that can be written to, and return its function."""
    for path in _paths(name):
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}")
            unfinished.write_bytes(zlib.compress(code))
            unfinished.replace(path)
            break
    return _link(name, code, function, signature)


def _paths(name: str) -> list[Path]:
    """Where numba would look: the folder that it is given, beside the package, the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders = [Path(chosen)]
    else:
        cached = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        folders = [Path(__file__).parent / "__pycache__", Path(cached) / "zclust"]
    # The nodes of a cluster share folders, and may have different processors.
    machine = zlib.crc32(repr((_host(), llvmlite.__version__, sys.version)).encode())
    return [folder / f"{name}_{machine:08x}.kernel" for folder in folders]


def _link(name: str, code: bytes, function: Any, signature: Signature) -> Callable[..., Any]:
    """Load the entry point that :func:`zclust.jit.compiler.object_code` describes."""
    linker = _linker()
    if not linker.get_function_address(name):
        linker.add_object_file(binding.ObjectFileRef.from_data(code))
        linker.finalize_object()
    returned = _C_TYPES.get(function.__annotations__["return"])
    kinds = [ctypes.py_object if isinstance(k, ArrayType) else _C_TYPES[k] for k in signature]
    prototype = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.POINTER(returned or ctypes.c_bool), *kinds)
    entry = prototype(linker.get_function_address(name))

    def call(*arguments: Any) -> Any:
        out = returned and returned()
        if not entry(out, *arguments):
            raise RuntimeError(f"the compiled function {function.__name__} raised an exception")
        return None if out is None else out.value

    return call
