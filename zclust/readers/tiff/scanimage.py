"""ScanImage 3 to 2023: channel fastest, then frames per slice, then plane, then flyback."""

import re
from pathlib import Path

import numpy as np

from zclust.errors import Notice
from zclust.readers.images import Numbers
from zclust.readers.names import in_natural_order, renumbered, stem
from zclust.readers.recording import (
    Recording,
    check_count,
    drop_unfinished,
    make_entries,
    number,
)
from zclust.readers.tiff import directory as tag
from zclust.readers.tiff.index import Index
from zclust.readers.tiff.scanimage_header import Header, Scan, page_field
from zclust.readers.tiff.store import TiffStore
from zclust.readers.timing import Times
from zclust.settings.reading import Reading
from zclust.wording import are, counted

_COUNTERS = ("frameNumberAcquisition", "frameNumbers", "Frame Number", "Frame Tag")
_STAMPS = ("frameTimestamps_sec", "Frame Timestamp(s)")
_ACQUISITION = ("acquisitionNumbers", "Acquisition Number")
_LAST_NUMBER = re.compile(r"(.*?)([0-9]{1,9})")
_ACQUISITION_AND_PART = re.compile(r".*_(?:[0-9]{5}_[0-9]{5}|[0-9]{3}_[0-9]{3})")


def read(index: Index, store: TiffStore, reading: Reading) -> Recording | None:
    """Read the acquisition that a file is part of."""
    header = Header.of(index)
    if header is None:
        return None
    scan = header.scan(reading.n_channels, reading.n_planes)
    parts, lost = _parts(index, header, store)
    recording = Recording("ScanImage", store, make_entries(T=0), is_acquisition=True)
    outgrows_stack = sum(map(len, parts)) > scan.frames_per_volume * len(scan.channels)
    if header.has_no_stack_switch and scan.planes > 1 and outgrows_stack and not reading.n_planes:
        # Without fast Z, these versions take one stack at most.
        message = (
            f"The header says {scan.planes} slices, but fast Z was off and there are more frames "
            f"than one stack has, so they are read as time. Otherwise set --n-planes {scan.planes}."
        )
        recording.notices.append(Notice("header_disagrees", message))
        scan = header.scan(reading.n_channels, 1)
    for part in parts:
        if part.is_cut and not (part.ends_between_pages and part is parts[-1]):
            recording.damage.append(f"{part.path.name} is cut off.")
    if lost:
        recording.damage.append(are(lost, "missing or empty"))
    counts, stamps = _page_fields(parts)
    placed = _place_by_count(counts, scan, from_start=_counts_from_start(index))
    if placed is None:
        parts = _before_first_gap(parts, lost)
        placed = np.divmod(np.arange(sum(map(len, parts))), len(scan.channels))
        recording.notices += _doubt_channels(counts, scan, reading)
    frame, channel = placed
    volume, within = np.divmod(frame, scan.frames_per_volume)
    plane, repeat = np.divmod(within, scan.frames_per_slice)
    entries = make_entries(
        file=np.repeat([store.number(part.path) for part in parts], [len(p) for p in parts]),
        image=np.concatenate([np.arange(len(part)) for part in parts]),
        T=volume * scan.frames_per_slice + repeat,
        Z=plane,
        C=channel,
        time=np.where(plane == 0, stamps[: len(frame)], np.nan),
    )
    recording.entries = entries
    if (plane < scan.planes).any():
        recording.keep(plane < scan.planes)
    if frame[0] > 0 and not lost:
        _start_late(recording, scan, int(frame[0]))
    _finish(recording, scan, index, reading.plane)
    if len(parts) > 1:
        recording.name = re.sub(r"[_-]?[0-9]+$", "", stem(parts[0].path))
        recording.remarks.append(f"Parts: {parts[0].path.name} to {parts[-1].path.name}.")
    recording.notices += _doubt_end(parts[-1], header) if not store.listed else []
    return recording


def _finish(recording: Recording, scan: Scan, index: Index, plane: int | None) -> None:
    is_stepped = scan.frames_per_slice > 1 and scan.planes > 1
    if recording.size("Z") < scan.planes:
        message = (
            f"The header says {scan.planes} planes per volume, but the file has only "
            f"{recording.size('Z')}, so this is one incomplete volume. If the pages are time, set "
            "--n-planes 1."
        )
        recording.notices.append(Notice("incomplete_volume", message, {"n_planes": 1}))
    elif not (recording.damage or is_stepped):
        drop_unfinished(recording)
    if is_stepped and not recording.damage:
        _end_with_shortest_slice(recording, len(scan.channels), plane)
    recording.interval = None if recording.has_stamps() else scan.interval
    recording.plane_spacing = scan.plane_spacing
    recording.channel_names = [f"Channel {channel}" for channel in scan.channels]
    layout = index.layouts[0]
    recording.pixel_size = scan.pixel_size(layout.height, layout.width)
    if scan.flyback:
        recording.note_flyback(scan.flyback)
    if is_stepped:
        message = (
            f"Each plane was recorded for {scan.frames_per_slice} frames before the next, so the "
            "planes of a time point are not simultaneous. Analyse one at a time with --plane."
        )
        recording.notices.append(Notice("planes_not_simultaneous", message))
    if scan.has_several_regions:
        message = (
            "This is a multi-region scan: each frame holds its regions one above another, as "
            "stored, and the pixel size is unknown. Choose a region with --crop."
        )
        recording.notices.append(Notice("regions_stacked", message))


def _end_with_shortest_slice(recording: Recording, channels: int, plane: int | None) -> None:
    """End a stack that was stopped within a slice where the first of the wanted planes ends."""
    entries = recording.entries
    wanted = entries if plane is None else entries[entries["Z"] == plane]
    counts = np.bincount(wanted["T"])
    complete = np.flatnonzero(counts == channels * len(np.unique(wanted["Z"])))
    if not len(complete):
        return
    length = int(complete[-1]) + 1
    if length < recording.size("T"):
        message = (
            f"The acquisition stopped within a slice, so only {length:,} of "
            f"{recording.size('T'):,} time points are read. Earlier planes have more; choose one "
            "with --plane."
        )
        recording.notices.append(Notice("last_volume_dropped", message))
        recording.keep(entries["T"] < length)


def _parts(index: Index, header: Header, store: TiffStore) -> tuple[list[Index], list[Path]]:
    """Return the files of an acquisition, and those of its files that are lost."""
    name = _LAST_NUMBER.fullmatch(stem(index.path))
    numbered = bool(_ACQUISITION_AND_PART.fullmatch(stem(index.path)))
    if not store.listed and (not name or (header.is_one_file and not numbered)):
        return [index], []
    by_number = {}
    for path in store.beside(index.path):
        other = _LAST_NUMBER.fullmatch(stem(path))
        if name and other and other[1] == name[1] and path.parent == index.path.parent:
            by_number[path] = int(other[2])
    by_name = numbered and not header.is_one_file
    paths = list(by_number)
    if store.listed:
        paths = in_natural_order(paths) if len(paths) == len(store.listed) else store.listed
    here = paths.index(index.path)
    chain = [index]
    for direction, others in ((1, paths[here + 1 :]), (-1, paths[:here][::-1])):
        for path in others:
            if (part := store.find(path)) is None:
                continue
            earlier, later = (chain[-1], part) if direction > 0 else (part, chain[0])
            continues = _continues(earlier, later)
            if continues is None:
                continues = bool(store.listed) or len(earlier) == header.pages_per_file
            if not (continues or (by_name and path in by_number)) or Header.of(part) is None:
                break
            chain.insert(len(chain) if direction > 0 else 0, part)
    if store.listed:
        return chain, []
    have = {by_number[part.path] for part in chain}
    low, high = (min(1, *have), max(by_number.values())) if by_name else (min(have), max(have))
    lost = [n for n in range(low, min(high, low + 10_000) + 1) if n not in have]
    return chain, [renumbered(index.path, -1, n) for n in lost]


def _continues(earlier: Index, later: Index) -> bool | None:
    """Say whether one file goes on where another ends, or None if their pages do not tell."""
    end, start = earlier.text(tag.DESCRIPTION, len(earlier) - 1), later.description
    last, first = (number(page_field(text, _COUNTERS)) for text in (end, start))
    if np.isnan(last + first):
        return None
    same = all(page_field(end, key) == page_field(start, key) for key in (_ACQUISITION, ("epoch",)))
    return same and first >= last and first > number(page_field(earlier.description, _COUNTERS))


def _page_fields(parts: list[Index]) -> tuple[Times, Times]:
    """Return the frame count and the time stamp of every page, NaN where there is none."""
    check_count(total := sum(map(len, parts)))
    fields = np.full((total, 2), np.nan)
    if page_field(parts[0].description, _COUNTERS + _STAMPS):
        texts = (text for part in parts for text in part.texts(tag.DESCRIPTION, range(len(part))))
        for row, text in enumerate(texts):
            fields[row] = number(page_field(text, _COUNTERS)), number(page_field(text, _STAMPS))
    return fields[:, 0], fields[:, 1]


def _counts_from_start(index: Index) -> bool:
    text = index.description
    is_first = page_field(text, _ACQUISITION) in (None, "1")
    return bool(page_field(text, _COUNTERS[:1]) or (is_first and page_field(text, _COUNTERS[:3])))


def _place_by_count(counts: Times, scan: Scan, from_start: bool) -> tuple[Numbers, Numbers] | None:
    """Return each page's frame and channel from its own count, which survives lost frames."""
    if not (np.abs(counts) < 2**31).all() or (np.diff(counts) < 0).any():
        return None
    distinct, first, which, pages = np.unique(
        counts.astype(np.int64), return_index=True, return_inverse=True, return_counts=True
    )
    if pages.max() != len(scan.channels) or (pages[:-1] != pages.max()).any():
        return None
    # Averaged frames may be counted before or after averaging.
    step = scan.averaged if not (np.diff(distinct) % scan.averaged).any() else 1
    start = max(0, distinct[0] - 1) // step if from_start else 0
    return start + (distinct[which] - distinct[0]) // step, np.arange(len(counts)) - first[which]


def _before_first_gap(parts: list[Index], lost: list[Path]) -> list[Index]:
    """Keep the parts whose pages can be placed by counting them."""
    order = in_natural_order([*lost, *(part.path for part in parts)])
    for count, (part, path) in enumerate(zip(parts, order, strict=False)):
        if lost and path != part.path and count:
            return parts[:count]
        if part.is_cut:
            return parts[: count + 1]
    return parts


def _start_late(recording: Recording, scan: Scan, first_frame: int) -> None:
    """Begin at the first whole volume of an excerpt."""
    entries = recording.entries
    first = -(-first_frame // scan.frames_per_volume) * scan.frames_per_slice
    if first > entries["T"].max():
        first = entries["T"].min()
    recording.keep(entries["T"] >= first)
    recording.entries["T"] -= first
    skipped = len(entries) - len(recording.entries)
    message = (
        f"These files begin at frame {first_frame:,} of their acquisition, so an earlier part is "
        "absent."
    )
    if skipped:
        message += f" Left out {counted(skipped, 'page')} before the first whole volume."
    recording.notices.append(Notice("starts_late", message))


def _doubt_channels(counts: Times, scan: Scan, reading: Reading) -> list[Notice]:
    if reading.n_channels or len(scan.channels) == 1 or not (np.diff(counts) > 0).all():
        return []
    message = (
        f"The header says {len(scan.channels)} channels, but every page has its own frame number. "
        "If the channels were split after recording, set --n-channels 1."
    )
    return [Notice("header_disagrees", message, {"n_channels": 1})]


def _doubt_end(last: Index, header: Header) -> list[Notice]:
    ended = page_field(last.text(tag.DESCRIPTION, len(last) - 1), ("endOfAcquisition",))
    is_full = len(last) == header.pages_per_file
    if ended == "1" or not (last.is_cut or (is_full and ended == "0")):
        return []
    message = (
        f"{last.path.name} does not mark the end of the acquisition. Unless it was stopped there, "
        "later frames are missing."
    )
    return [Notice("end_unmarked", message)]
