"""The ``zclust`` command.

Every import of any weight waits until :func:`main` is ready to catch Ctrl-C.
"""

import sys


def main(argv: list[str] | None = None) -> int:
    """Run a command. Return 0 if done, 1 if the input cannot be analysed, 2 for wrong usage."""
    try:
        from zclust.cli.dispatch import dispatch

        return dispatch(sys.argv[1:] if argv is None else [*argv])
    except KeyboardInterrupt as stop:
        print("zclust: stopped.", *getattr(stop, "__notes__", ()), file=sys.stderr)
        return 130
