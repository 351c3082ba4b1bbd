"""Recordings with a file for each image."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from zclust.errors import Notice
from zclust.readers.images import Numbers
from zclust.readers.names import Places, renumbered
from zclust.readers.recording import Entries, Recording, make_entries, ranks
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.store import TiffStore
from zclust.readers.timing import gather_stamps
from zclust.wording import listing

# Beyond this many, missing files are counted but not named.
_NAMED_GAPS = 1000


def read_frames(
    model: Recording,
    places: Places,
    store: TiffStore,
    *,
    first: int | None = None,
    last: int | None = None,
) -> Recording:
    """Return the recording in one-page files, calibrated like `model`, which is one of them.

    `first` and `last` are the numbers that the names should run between, where that is known.
    """
    coordinates, order, notices = dict(places.coordinates), places.order, list(places.notices)
    if not order.any() and "K" in coordinates:
        order = coordinates.pop("K")
    files = np.array([store.number(path) for path in places.paths])
    entries = make_entries(file=files, T=order, **coordinates)
    parts = []
    series = entries["P"].astype(np.int64) * len(files) + entries["K"]
    by_series = np.argsort(series, kind="stable")
    for members in np.split(by_series, np.flatnonzero(np.diff(series[by_series])) + 1):
        part = entries[members]
        part["T"] = ranks(part["T"])
        if places.counts is not None and places.counter is not None:
            counts = places.counts[members]
            if store.listed or not (first is not None or _is_a_count(counts)):
                notices += _irregular(counts)
            else:
                part = _with_gaps(part, counts, places.counter, store, first, last)
        parts.append(part)
    entries = np.concatenate(parts)
    samples = model.entries[model.entries["image"] >= 0]
    entries = np.repeat(entries, len(samples))
    entries["image"] += np.resize(samples["image"], len(entries)) * (entries["image"] >= 0)
    entries["C"] = entries["C"] * len(samples) + np.resize(np.arange(len(samples)), len(entries))
    ends = (places.paths[int(end(order))].name for end in (np.argmin, np.argmax))
    return replace(
        model,
        entries=entries,
        order="TZC",
        channel_names=places.channel_names or model.channel_names,
        name=places.paths[0].parent.name,
        labels_are_loose=True,
        is_arranged=places.is_arranged,
        damage=[],
        remarks=[*model.remarks, "The files run from {} to {}.".format(*ends)],
        notices=[*notices, *(n for n in model.notices if n.code != "header_disagrees")],
    )


def add_stamps(
    recording: Recording, store: TiffStore, stamp_of: Callable[[Index, int], float]
) -> None:
    """Set the time of the first image of each time point from that image's own tags."""
    entries = recording.entries
    leads = (entries["Z"] == 0) & (entries["C"] == 0) & (entries["image"] >= 0)
    for position in np.unique(entries["P"]):
        rows = np.flatnonzero(leads & (entries["P"] == position))
        rows = rows[np.argsort(entries["T"][rows], kind="stable")]

        def stamp(place: int, rows: Numbers = rows) -> float:
            file, image = entries[["file", "image"]][rows[place]].tolist()
            index = store.find(store.paths[file])
            return stamp_of(index, image) if index and image < len(index) else np.nan

        entries["time"][rows] = gather_stamps(entries["T"][rows], stamp)


def _is_a_count(counts: Numbers) -> bool:
    """Say whether numbers count frames, as opposed to being times of day or labels."""
    steps = np.diff(np.unique(counts))
    return bool(len(steps) and (steps == 1).mean() >= 0.5 and steps.sum() < 2**30)


def _irregular(counts: Numbers) -> list[Notice]:
    distinct = np.unique(counts)
    steps = np.diff(distinct)
    if not (steps > 1).any():
        return []
    jumps = listing(f"{distinct[i]} to {distinct[i + 1]}" for i in np.flatnonzero(steps > 1))
    message = (
        f"The numbers in the file names skip ({jumps}). The files are read as consecutive frames; "
        "check that none is missing."
    )
    return [Notice("numbering_skips", message)]


def _with_gaps(
    entries: Entries,
    counts: Numbers,
    counter: int,
    store: TiffStore,
    first: int | None,
    last: int | None,
) -> Entries:
    """Place files by their numbers, and add entries for those that should be there."""
    low = int(counts.min()) if first is None else min(first, int(counts.min()))
    length = max(int(counts.max()), last or 0) - low + 1
    corner = make_entries(image=-1, T=length - 1, P=entries["P"][0], K=entries["K"][0])
    entries["T"] = counts - low
    parts, budget = [entries, corner], _NAMED_GAPS
    stream = entries["Z"].astype(np.int64) * (entries["C"].max() + 1) + entries["C"]
    for own in (entries[stream == one] for one in np.unique(stream)):
        candidates = np.arange(min(length, len(own) + budget))
        absent = np.setdiff1d(candidates, own["T"])[:budget]
        budget -= len(absent)
        neighbour: Path = store.paths[own["file"][0]]
        added = np.repeat(own[:1], len(absent))
        added["T"] = absent
        added["file"] = [store.number(renumbered(neighbour, counter, low + t)) for t in absent]
        parts.append(added)
    return np.concatenate(parts)
