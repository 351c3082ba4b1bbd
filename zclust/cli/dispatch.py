"""From the words of a command line to an exit status."""

import io
import os
import sys
from collections.abc import Callable

from zclust.cli.arguments import build_parser
from zclust.errors import SettingsError, ZclustError, describe_failure, fault_report


def dispatch(words: list[str], loaded: Callable[[str], None] = lambda _: None) -> int:
    """Run the command that the words name, and turn its failure into one line.

    ``loaded`` is called with the command's name, between the imports and the work.
    """
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows is in a code page that lacks many letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # The settings take most of the time to start, and 'zclust --help' does not show them.
    names_a_command = any(not word.startswith("-") for word in words)
    arguments = build_parser(with_settings=names_a_command).parse_args(words)
    arguments.debug |= bool(os.environ.get("ZCLUST_DEBUG"))
    arguments.line = " ".join(["zclust", *words])
    try:
        from zclust.cli.commands import COMMANDS

        loaded(arguments.command)
        return COMMANDS[arguments.command](arguments)
    except Exception as error:
        if arguments.debug and not isinstance(error, ZclustError):
            print(fault_report(error, arguments.line), file=sys.stderr)
        print(f"zclust: error: {describe_failure(error)}", file=sys.stderr)
        return 2 if isinstance(error, SettingsError) else 1
