"""Channels that were taken only at every n-th time point, such as a structural marker."""

from dataclasses import replace

import numpy as np

from zclust.readers.recording import Recording


def at_rate_of(recording: Recording, channel: int) -> Recording:
    """Return a recording with the time points of one channel, in which no other leaves gaps."""
    entries = recording.entries
    if recording.size("C") == 1 or recording.damage:
        return recording
    present, length = (
        recording.images.present(entries["file"], entries["image"]),
        recording.size("T"),
    )
    steps = {}
    for one in np.unique(entries["C"][present]).tolist():
        times = np.unique(entries["T"][present & (entries["C"] == one)])
        step = int(times[1]) if len(times) > 1 else length
        # Lost images would not be so regular. The acquisition may stop before a last one.
        regular = (np.arange(0, end, max(step, 1)) for end in (length, length - 1))
        steps[one] = step if length > 3 and any(np.array_equal(times, r) for r in regular) else 1
    slow = [one for one, step in steps.items() if step > 1]
    if not slow or len(slow) == len(steps):
        return recording
    own = steps.get(channel, 1)
    entries = entries[entries["T"] % own == 0]
    entries["T"] //= own
    # A channel without any image counts as deleted, and still has its number.
    entries["image"][np.isin(entries["C"], slow) & (entries["C"] != channel)] = -1
    remarks = [f"Channel {one} was taken once in {steps[one]:,} time points." for one in slow]
    return replace(
        recording,
        entries=entries,
        interval=recording.interval and recording.interval * own,
        remarks=recording.remarks + remarks,
    )
