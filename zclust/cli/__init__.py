"""The ``zclust`` command.

Every import of any weight waits until :func:`main` is ready to catch Ctrl-C.
"""

import sys


def main(argv: list[str] | None = None) -> int:
    """Run a command. Return 0 if done, 1 if the input cannot be analysed, 2 for wrong usage."""
    try:
        import atexit
        import gc

        from zclust.cli.dispatch import dispatch

        if argv is None:
            # The libraries make many objects that stay. Searching them for garbage, as they are
            # made and once more on leaving, would take a tenth of a short run.
            gc.set_threshold(20_000)
            atexit.register(gc.freeze)
        return dispatch(sys.argv[1:] if argv is None else [*argv])
    except KeyboardInterrupt as stop:
        print("zclust: stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        return 130
