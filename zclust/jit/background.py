"""Compiling every kernel ahead of its first use."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from zclust.jit.kernels import Kernel
from zclust.progress import silent

_PACKAGE = Path(__file__).parents[1]
_PROGRAM = """
import sys
sys.path.insert(0, sys.argv[1])
from zclust.jit.background import compile_all
compile_all()
"""


@cache
def compile_in_background() -> threading.Thread:
    """Start to compile the kernels that are not yet on disk. Later calls do nothing.

    A child process does it, since compiling holds the interpreter lock and would freeze a window.
    Should that fail, each kernel is compiled when it is first needed. The thread waits for it.
    """

    def run() -> None:
        command = [sys.executable, "-P", "-c", _PROGRAM, str(_PACKAGE.parent)]
        no_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        with suppress(OSError):
            subprocess.run(command, input=b"", capture_output=True, creationflags=no_console)

    thread = threading.Thread(target=run, name="zclust-compile", daemon=True)
    thread.start()
    return thread


def all_kernels() -> list[Kernel[..., object]]:
    """Import the modules that define kernels, and return those kernels."""
    kernels = []
    for path in sorted(_PACKAGE.rglob("*.py")):
        if b"\n@kernel(" in path.read_bytes():
            module = import_module(
                ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
            )
            kernels += [each for each in vars(module).values() if isinstance(each, Kernel)]
    return kernels


def compile_all() -> None:
    """Compile every kernel, the first signatures first, giving way to other programs."""
    if hasattr(os, "nice"):
        os.nice(10)
    kernels = all_kernels()
    for variant in range(max(each.n_variants for each in kernels)):
        for each in kernels:
            if variant < each.n_variants:
                each.prepare(silent, variant)
