"""Sets of frames as text, such as ``3,10:15``."""

import re
from collections.abc import Iterable
from itertools import groupby

from zclust.errors import SettingsError

Ranges = tuple[tuple[int, int | None], ...]
"""Runs of frames as (start, stop), from 0 and without stop itself. None is the end."""


def parse_frames(text: str) -> Ranges:
    """Read frame numbers and START:STOP ranges, separated by commas.

    Examples
    --------
    >>> parse_frames("3, 10:15, 90:")
    ((3, 4), (10, 15), (90, None))
    """
    ranges = []
    for part in filter(None, map(str.strip, text.split(","))):
        match = re.fullmatch(r"([0-9]+)|([0-9]*) *: *([0-9]*)", part)
        if match is not None:
            one, first, last = match.groups()
            start = int(one or first or 0)
            stop = start + 1 if one else int(last) if last else None
        if match is None or (stop is not None and stop <= start):
            raise SettingsError(
                f"{part!r} names no frames. Give numbers from 0 and ranges START:STOP, which "
                "leave out STOP itself, separated by commas: for example 3,10:15."
            )
        ranges.append((start, stop))
    return tuple(ranges)


def format_frames(frames: Iterable[int], most: int | None = None) -> str:
    """Write frames as :func:`parse_frames` reads them, in at most so many runs.

    Examples
    --------
    >>> format_frames([3, 10, 11, 12])
    '3,10:13'
    """
    numbered = enumerate(sorted(set(frames)))
    runs = [[n for _, n in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
    text = ",".join(f"{run[0]}:{run[-1] + 1}" if run[1:] else str(run[0]) for run in runs[:most])
    more = 0 if most is None else sum(map(len, runs[most:]))
    return f"{text} and {more} more" if more else text
