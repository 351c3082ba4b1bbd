"""The ``zclust`` command."""

import io
import os
import sys
from collections.abc import Sequence

from zclust.cli.arguments import build_parser
from zclust.errors import SettingsError, ZclustError, describe_failure


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if done, 1 if the input cannot be analysed, 2 for wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows is in a code page that lacks many letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        from zclust.cli.commands import COMMANDS

        return COMMANDS[arguments.command](arguments)
    except KeyboardInterrupt:
        print("zclust: stopped. Earlier results are as they were.", file=sys.stderr)
        return 130
    except Exception as error:
        if os.environ.get("ZCLUST_DEBUG") and not isinstance(error, ZclustError):
            raise
        print(f"zclust: error: {describe_failure(error)}", file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
