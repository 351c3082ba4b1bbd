"""The ``zclust`` command.

Every import of any weight waits until :func:`main` is ready to catch Ctrl-C.
"""

import sys


def main(argv: list[str] | None = None) -> int:
    """Run a command. Return 0 if done, 1 if the input cannot be analysed, 2 for wrong usage."""
    try:
        import gc

        if argv is None:
            gc.disable()  # until the libraries are loaded: see _libraries_loaded
        from zclust.cli.dispatch import dispatch

        if argv is None:
            return dispatch(sys.argv[1:], _libraries_loaded)
        return dispatch([*argv])
    except KeyboardInterrupt as stop:
        print("zclust: stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        return 130


def _libraries_loaded(command: str) -> None:
    """Set up the allocator, and collect garbage again, but not among the libraries' objects.

    Those all stay. Searching them, as they are made and once more on leaving, would take a tenth of
    a short run.
    """
    import atexit
    import gc

    from zclust.cli.memory import reuse_freed_memory

    if command != "view":
        reuse_freed_memory()
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    atexit.register(gc.freeze)
