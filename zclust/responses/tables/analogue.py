"""The levels of a signal that switches between a few, but was recorded with analogue noise."""

import numpy as np
from numpy.typing import NDArray

from zclust.responses.events import MAX_LEVELS

Values = NDArray[np.float64]

# Levels are 12 standard deviations apart, so that noise crosses halfway once in 10 ** 9 samples.
_SEPARATION = 12
# Edges and overshoots may take this share of a level's samples, and of a usual pulse at a time.
_EDGES = 0.1


def without_noise(column: Values) -> Values:
    """Return a column with each sample set to its level, or as it is if it has no clear levels.

    The samples are split into ever more groups by value, until each group is narrow beside the
    distance between groups. A measurement, such as speed, never gets there.
    """
    known = np.isfinite(column)
    values = column[known]
    changes = np.count_nonzero(np.diff(values))
    groups = [np.sort(values)]
    while len(groups) < MAX_LEVELS and changes > MAX_LEVELS:
        widest = int(np.argmax([len(group) * group.var() for group in groups]))
        if groups[widest][0] == groups[widest][-1]:
            break
        groups[widest : widest + 1] = _split(groups[widest])
        stepped = _stepped(values, groups)
        if stepped is None:
            continue
        # Where most changes are between levels, the small ones are as deliberate as the large.
        if 5 * np.count_nonzero(np.diff(stepped)) > changes:
            break
        result = column.copy()
        result[known] = stepped
        return result
    return column


def _split(group: Values) -> list[Values]:
    """Split sorted values where the variance between the two parts is greatest (Otsu's method)."""
    below = np.arange(1, len(group))
    between = np.cumsum(group - group.mean())[:-1] ** 2 / (below * (len(group) - below))
    return np.split(group, [int(between.argmax()) + 1])


def _stepped(values: Values, groups: list[Values]) -> Values | None:
    """Return each sample's level, if the groups are levels."""
    levels = np.array([group[len(group) // 2] for group in groups])
    distance = np.diff(levels).min()
    # The median absolute deviation, scaled to the standard deviation of normal noise.
    noise = max(1.4826 * np.median(np.abs(g - x)) for g, x in zip(groups, levels, strict=True))
    if distance <= _SEPARATION * noise:
        return None
    which = np.searchsorted((levels[1:] + levels[:-1]) / 2, values)
    # A converter's last bit, hum and drift reach further than the usual deviation shows.
    is_loose = np.abs(values - levels[which]) > max(5 * noise, distance / 50)
    starts, lengths = _runs(which)
    rest = np.bincount(which).argmax()
    pulses = lengths[which[starts] != rest]
    if pulses.sum() < 3:  # One stray sample in a measurement is no pulse.
        return None
    longest_edge = max(3, _EDGES * np.median(np.repeat(pulses, pulses)))
    loose_starts, loose_lengths = _runs(is_loose)
    if loose_lengths[is_loose[loose_starts]].max(initial=0) > longest_edge:
        return None
    if is_loose.mean() > _EDGES:
        return None
    # An edge may pass through another level on its way.
    rises = np.sign(np.diff(which[starts]))
    passes = np.r_[False, rises[1:] == rises[:-1], False][: len(starts)] & (lengths <= longest_edge)
    is_loose |= np.repeat(passes, lengths)
    # A level holds until the next is reached, so that noise on an edge makes no extra pulse.
    held = np.maximum.accumulate(np.where(is_loose, 0, np.arange(len(values))))
    levels[np.abs(levels) < distance / 4] = 0
    return np.asarray(levels.round(1 - int(np.floor(np.log10(distance))))[which[held]])


def _runs(
    values: NDArray[np.intp] | NDArray[np.bool_],
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where each run of equal values starts, and its length."""
    starts = np.append(0, np.flatnonzero(values[1:] != values[:-1]) + 1)
    return starts, np.diff(starts, append=len(values))
