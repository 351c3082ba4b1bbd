"""NWB's tables of ROIs (PlaneSegmentation) and their traces (RoiResponseSeries)."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.imaging.movie import Movie
from zclust.readers.cells.found import (
    AmbiguousTableError,
    Footprint,
    Segmentation,
    StoredArray,
    StoredTraces,
    accepted_remark,
    mark_padding,
)
from zclust.readers.hdf5 import as_text
from zclust.readers.recording import number, positive
from zclust.settings.reading import Reading
from zclust.wording import listing

# The names of what tools store beside the cells' own outlines and fluorescence.
_BY_PRODUCT = re.compile("neuropil|background|baseline|deconv|denois|chan_?2|spike|event", re.I)
_ACCEPTED = ("iscell", "is_cell", "accepted", "valid_roi")
# zclust's own export describes in these words how its masks were binned and cropped.
_BLOCKS = re.compile(r"block of (\d+) x \d+ that begins at column (\d+) \+ \d+ x and row (\d+) \+")
_SAMPLED_FRAMES = 100


def find(file: Any, kind: str) -> dict[str, Any]:
    """Return the groups of an open file that have one of NWB's types, by their paths."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if as_text(item.attrs.get("neurodata_type")) == kind:
            found[name] = item

    file.visititems(visit)
    return found


def read_outlines(file: Any, path: Path, name: str, movie: Movie) -> Segmentation:
    """Read the accepted ROIs of the file's table, or of the one with some name."""
    tables = find(file, "PlaneSegmentation")
    if not tables:
        raise InputError(f"{path.name} holds no PlaneSegmentation. Give a file with outlines.")
    names = _matching(list(tables), name) if name else _without_by_products(list(tables))
    names = _matching(names, "Cells") or names  # In zclust's export, the other table has clusters.
    if len(names) != 1:
        raise InputError(
            f"{path.name} holds the outlines {listing(tables, 10)}. Add one's name to the path, as "
            f"in {path.name}/{next(iter(tables)).rpartition('/')[2]}."
        )
    table = tables[names[0]]
    accepted = _accepted(table)
    footprints, shape = _footprints(table, np.flatnonzero(accepted))
    if footprints is None:
        raise InputError(f"{names[0]} in {path.name} holds no masks. Give a file with outlines.")
    found = Segmentation("NWB", footprints, shape, has_tails=shape is not None)
    found.remarks = [f"Table: {names[0]}.", *accepted_remark(len(footprints), len(accepted))]
    rows_are_x = _stated_order(table)
    if rows_are_x is None:
        rows_are_x = _fitting_order(found, path, movie)
    if not rows_are_x:
        found.footprints = [_transposed(footprint) for footprint in footprints]
        found.shape = shape and (*shape[:-2], shape[-1], shape[-2])
    return found


def read_traces(file: Any, path: Path, reading: Reading) -> StoredTraces:
    """Read the accepted ROIs' dF/F or else fluorescence, or the series that the user names."""
    everything = find(file, "RoiResponseSeries")
    names = _chosen_series(list(everything), path, reading)
    series = [everything[name] for name in names]
    tables = [file[one["rois"].attrs["table"]] for one in series]
    regions = [one["rois"][()] for one in series]
    cells = [np.flatnonzero(_accepted(t)[rows]) for t, rows in zip(tables, regions, strict=True)]
    arrays = [_stored(one, len(rows), path) for one, rows in zip(series, regions, strict=True)]
    lengths = [array.shape[cells_in_rows] for array, cells_in_rows in arrays]
    counts = [len(kept) for kept in cells]
    values = np.full((sum(counts), max(lengths)), np.nan, np.float32)
    ids, centres = [], []
    for index, out in enumerate(np.split(values, np.cumsum(counts)[:-1])):
        (array, cells_in_rows), table, kept = arrays[index], tables[index], cells[index]
        array.copy_traces(cells_in_rows=cells_in_rows, cells=kept, out=out[:, : lengths[index]])
        attributes = series[index]["data"].attrs
        out *= number(attributes.get("conversion", 1))
        out += number(attributes.get("offset", 0))
        rows = regions[index][kept]
        ids += table["id"][()][rows].astype(str).tolist()
        for footprint in _footprints(table, rows)[0] or ():
            centres.append((footprint if _stated_order(table) else _transposed(footprint)).centre)
    mark_padding(values, np.repeat(np.arange(len(counts)), counts))
    found = StoredTraces("NWB", values, ids)
    found.positions = np.array(centres) if len(centres) == len(ids) else None
    total = sum(map(len, regions))
    found.remarks = [f"Dataset: {listing(names)}.", *accepted_remark(len(ids), total)]
    if any("neuropil" in name.lower() for name in everything):
        found.remarks.append("The neuropil's series is not subtracted.")
    longest = series[int(np.argmax(lengths))]
    if "timestamps" in longest:
        found.seconds = np.asarray(longest["timestamps"], np.float64)
    elif "starting_time" in longest and (rate := positive(longest["starting_time"].attrs["rate"])):
        found.interval = 1 / rate
    return found


def _matching(names: list[str], wanted: str) -> list[str]:
    """Return the paths that end in a name."""
    return [name for name in names if f"/{name}".endswith(f"/{wanted.strip('/')}")]


def _without_by_products(names: list[str]) -> list[str]:
    return [name for name in names if not _BY_PRODUCT.search(name)] or names


def _chosen_series(names: list[str], path: Path, reading: Reading) -> list[str]:
    """Return the path of one series, or those of suite2p's planes, which are read together."""
    if not names:
        raise InputError(f"{path.name} holds no RoiResponseSeries. Give a file with traces.")
    groups: dict[str, list[str]] = {}
    for name in sorted(names, key=lambda name: (len(name), name)):
        groups.setdefault(re.sub(r"/plane\d+$", "", name), []).append(name)
    if reading.dataset:
        wanted = reading.dataset.strip("/").removesuffix("/data")
        groups = {name: [name] for name in names} | groups
        chosen = _matching(list(groups), wanted)
    else:
        chosen = _without_by_products(list(groups))
        chosen = [name for name in chosen if re.search("df_?over_?f|dff", name, re.I)] or chosen
    if len(chosen) != 1:
        raise AmbiguousTableError(
            f"{path.name} holds the traces {listing(groups, 10)}. Choose one with --dataset.",
            {name: {"dataset": name} for name in groups},
        )
    planes = groups[chosen[0]]
    if reading.plane is None:
        return planes
    if not (plane := _matching(planes, f"plane{reading.plane}")):
        raise InputError(f"{path.name} has no series plane{reading.plane}. Use --dataset instead.")
    return plane


def _stored(series: Any, count: int, path: Path) -> tuple[StoredArray, bool]:
    """Return a series' matrix, and whether it has a row per cell, as some writers make it."""
    data = series["data"]
    shape = data.shape if data.ndim > 1 else (len(data), 1)
    if len(shape) != 2 or count not in shape:
        raise InputError(
            f"{series.name} in {path.name} has the shape {data.shape}, but is for {count:,} ROIs. "
            "Save it again with a column per ROI."
        )
    return StoredArray(shape, lambda span: data[span].reshape(-1, shape[1])), shape[1] != count


def _accepted(table: Any) -> NDArray[np.bool_]:
    accepted = np.ones(len(table["id"]), bool)
    for name, column in table.items():
        if name.lower() in (*_ACCEPTED, "rejected") and column.dtype.kind in "buif":
            # suite2p adds its classifier's probability as a second column.
            flags = (column[:, 0] if column.ndim > 1 else column[()]) > 0
            accepted &= ~flags if name.lower() == "rejected" else flags
    return accepted


def _footprints(
    table: Any, rows: NDArray[np.intp]
) -> tuple[list[Footprint] | None, tuple[int, ...] | None]:
    """Return some ROIs with their pixels as NWB's ([z,] x, y), and that shape if it is stated."""
    ids = table["id"][()].astype(str).tolist()
    footprints = []
    for kind, axes in ("voxel_mask", "zxy"), ("pixel_mask", "xy"):
        if kind in table:
            members = np.split(table[kind][()], table[f"{kind}_index"][()].astype(np.intp))
            blocks = _BLOCKS.search(as_text(table.attrs.get("description")))
            for row in rows:
                pixels = np.column_stack([members[row][axis] for axis in axes]).astype(np.intp)
                footprint = Footprint(ids[row], pixels, members[row]["weight"])
                footprints.append(_unbinned(footprint, blocks) if blocks else footprint)
            return footprints, None
    if "image_mask" not in table:
        return None, None
    masks = table["image_mask"]
    order = [2, 0, 1] if masks.ndim == 4 else [0, 1]
    for row in rows:
        mask = masks[row].transpose(order)
        footprints.append(Footprint(ids[row], np.argwhere(mask > 0), mask[mask > 0]))
    return footprints, tuple(masks.shape[1 + axis] for axis in order)


def _unbinned(footprint: Footprint, blocks: re.Match[str]) -> Footprint:
    side, *origin = map(int, blocks.groups())
    pixels = np.repeat(footprint.pixels, side**2, axis=0)
    within = np.tile(np.argwhere(np.ones((side, side))), (len(footprint.pixels), 1))
    pixels[:, -2:] = side * pixels[:, -2:] + origin + within
    return Footprint(footprint.id, pixels, np.repeat(footprint.weights, side**2))


def _transposed(footprint: Footprint) -> Footprint:
    pixels = footprint.pixels
    return footprint._replace(pixels=np.hstack([pixels[:, :-2], pixels[:, :-3:-1]]))


def _stated_order(table: Any) -> bool | None:
    """Say whether NWB's x counts rows, if the writer is known. NWB means it to count columns."""
    description = as_text(table.attrs.get("description"))
    if description == "suite2p output":
        return True
    return False if _BLOCKS.search(description) else None


def _fitting_order(found: Segmentation, path: Path, movie: Movie) -> bool:
    """Say whether NWB's x counts rows: by the frame's shape, or else by where cells show."""
    frame = (movie.recorded_shape or movie.data.shape)[-2:]
    if found.shape:
        frames = frame, movie.data.shape[-2:]
        fits = [found.shape[-2:][::step] in frames for step in (1, -1)]
    else:
        reach = np.max([f.pixels[:, -2:].max(axis=0, initial=0) for f in found.footprints] or 0, 0)
        fits = [bool((reach < frame[::step]).all()) for step in (1, -1)]
    statistic = _advantage_of_rows(found, movie) if all(fits) else 0
    # Three standard errors: the wrong order wins by chance about once in a thousand files.
    shown = statistic > 0 if abs(statistic) > 3 else fits[0] if fits[0] != fits[1] else None
    if movie.nwb_axes:  # The masks should index such a movie as it is stored.
        rows_are_x = movie.nwb_axes.index("Y") < movie.nwb_axes.index("X")
        if shown in (None, rows_are_x):
            return rows_are_x
        problem = "has masks that fit its movie only with x and y exchanged, and they are so used"
    elif shown is None:
        problem = "does not show whether x counts columns or rows, and it is taken for columns"
    else:
        return shown
    message = (
        f"{path.name} {problem}. Check that the outlines lie on the cells. If they are mirrored "
        "about the diagonal, use the files of the tool that found them."
    )
    found.notices.append(Notice("outlines_axes_assumed", message))
    return bool(shown)


def _advantage_of_rows(found: Segmentation, movie: Movie) -> float:
    """Return the paired t statistic of the cells' brightness with x as rows, over x as columns."""
    from scipy.ndimage import gaussian_filter

    frames = np.asarray(movie.data[:: -(-len(movie.data) // _SAMPLED_FRAMES)], np.float32)
    frames = np.nan_to_num(frames).reshape(-1, *frames.shape[-2:])
    image = frames.max(axis=0)  # It shows the active cells as well as the bright ones.
    width = np.sqrt(np.median([len(footprint.pixels) for footprint in found.footprints] or 1))
    image -= gaussian_filter(image, width)
    origin = (0, 0) if found.shape and found.shape[-2:] == image.shape else movie.origin
    differences = []
    for _, pixels, weights in found.footprints:
        one, other = (pixels[:, -2:][:, ::step] - origin for step in (1, -1))
        seen = ((one >= 0) & (one < image.shape) & (other >= 0) & (other < image.shape)).all(axis=1)
        if (total := weights[seen].sum()) > 0:
            differences.append(
                weights[seen] @ (image[*one[seen].T] - image[*other[seen].T]) / total
            )
    if len(differences) < 5 or not (spread := np.std(differences, ddof=1)):
        return 0.0
    return float(np.mean(differences) / spread * np.sqrt(len(differences)))
