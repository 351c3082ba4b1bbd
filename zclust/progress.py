"""Progress reports and cancellation for the long stages."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called as ``progress(stage, done, total)``, on the calling thread, after each small task.

To stop the work, raise :class:`Cancelled` from it.
"""


class Cancelled(Exception):
    """The user stopped the work."""


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""
