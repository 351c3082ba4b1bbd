"""Outlines of cells from another tool, laid on a movie."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.imaging.movie import Movie
from zclust.paths import with_home
from zclust.readers import hdf5
from zclust.readers.cells import caiman, drawn, labels, nwb, suite2p
from zclust.readers.cells.drawn import Shapes
from zclust.readers.cells.found import Footprint, Segmentation, distinct_ids
from zclust.readers.files import Stamp
from zclust.readers.still import IMAGE_SUFFIXES
from zclust.wording import counted, listing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["OUTLINE_SUFFIXES", "Outlines", "Shapes", "read_outlines"]

OUTLINE_SUFFIXES = (*IMAGE_SUFFIXES, *drawn.SUFFIXES, *hdf5.SUFFIXES)
# The share of a fading footprint's squared weights inside its outline, as CaImAn draws them.
_ENERGY = 0.9
# So many cells hardly all lie in one quarter of the frame by chance: 4 ** -10 is one in a million.
_MANY_CELLS = 10


@dataclass(frozen=True, eq=False)
class Outlines:
    """The accepted cells of a tool, in its order, on the unbinned pixels of a movie.

    Attributes
    ----------
    footprints : sparse array of shape (cells, pixels)
        Each cell's weights, whose peak is 1, with the pixels in C order. Cells may overlap.
    ids
        The tool's own number or name for each cell.
    labels : array of the shape of a frame or volume
        ``k + 1`` inside the outline of cell ``k``, and 0 elsewhere. A shared pixel goes to the
        cell with the greater weight there or, if they are equal, to the smaller cell.
    centres : (cells, 2) or (cells, 3)
        The centres of mass, as (y, x) or (z, y, x).
    files
        The files that were read.
    """

    footprints: "csr_array"
    ids: tuple[str, ...]
    labels: NDArray[np.int32]
    centres: NDArray[np.float64]
    files: tuple[Path, ...] = ()
    description: str = ""
    notices: tuple[Notice, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the movie's frames or volumes."""
        return self.labels.shape


def read_outlines(source: Any, movie: Movie) -> Outlines:
    """Read outlines, and apply the movie's crop and choice of plane to them.

    Parameters
    ----------
    source
        A label image as an array, a TIFF, a PNG or a .npy file; Cellpose's _seg.npy; ImageJ's .roi
        or .zip; suite2p's folder; CaImAn's HDF5 file; an NWB file, or ``FILE.nwb/NAME`` for one of
        its tables; or :class:`Shapes`.

    Raises
    ------
    InputError
        If the outlines cannot be read, hold no accepted cell, or do not fit the movie.
    """
    if isinstance(source, Shapes):
        return _placed(drawn.from_shapes(source, movie.data.shape[1:]), "The shapes", movie)
    if isinstance(source, str | os.PathLike):
        path = Path(with_home(source)).absolute()
        return _placed(_read(path, movie), path.name, movie)
    found = labels.from_labels(np.asarray(source), "The label image", movie.data.shape)
    return _placed(found, "The label image", movie)


def _read(path: Path, movie: Movie) -> Segmentation:
    if suite2p.find_folders(path):
        return suite2p.read_outlines(path, movie)
    holders = (p for p in path.parents if p.suffix.lower() == ".nwb" and p.is_file())
    file = next(holders, path)
    stamp, suffix = Stamp.of(file), file.suffix.lower()
    shape = movie.recorded_shape or movie.data.shape[1:]
    found = None
    if suffix in drawn.SUFFIXES:
        found = drawn.read_imagej(file, shape, one_plane=movie.reading.plane is not None)
    elif suffix in IMAGE_SUFFIXES:
        found = labels.read_outlines(file, movie.data.shape)
    elif suffix in hdf5.SUFFIXES:
        with hdf5.open_hdf5(stamp) as opened:
            if caiman.is_result(opened):
                found = caiman.read_outlines(opened, file, shape[-2:])
            elif "nwb_version" in opened.attrs:
                name = "/".join(path.relative_to(file).parts)
                found = nwb.read_outlines(opened, file, name, movie)
    if found is None:
        raise InputError(
            f"{path.name} holds no outlines that can be read. Give a label image (TIFF, PNG or "
            ".npy), an ImageJ ROI set, suite2p's folder, CaImAn's HDF5 file or an NWB file."
        )
    return replace(found, files=[file])


def _placed(found: Segmentation, name: str, movie: Movie) -> Outlines:
    if not found.footprints:
        reasons = [*found.remarks, *(notice.message for notice in found.notices)]
        raise InputError(" ".join([f"{name}: there is no accepted cell.", *reasons]))
    shape = movie.data.shape[1:]
    origin, frame = _frame_of_tool(found, name, movie)
    _check_inside(found, name, frame)
    notices = found.notices + _scale_notices(found, name, frame)
    kept, lost = [], []
    for id, pixels, weights in _in_planes(found, name, movie):
        pixels = pixels - (0, *origin)[-len(shape) :]
        inside = ((pixels >= 0) & (pixels < shape)).all(axis=1) & (weights > 0)
        if inside.any():
            kept.append(Footprint(id, pixels[inside], weights[inside] / weights[inside].max()))
        else:
            lost.append(id)
    if not kept:
        raise InputError(f"{name}: no cell lies in the chosen crop and plane. Choose others.")
    if lost:
        message = (
            f"Left out {counted(len(lost), 'cell')} of {name} with no pixel in the chosen part of "
            f"the movie: {listing(lost)}."
        )
        notices.append(Notice("outlines_left_out", message))
    return Outlines(
        _matrix(kept, shape),
        distinct_ids(footprint.id for footprint in kept),
        _label_image(kept, shape, found.has_tails),
        np.array([footprint.centre for footprint in kept]),
        tuple(found.files),
        " ".join([f"{found.format}: {counted(len(kept), 'cell')}.", *found.remarks]),
        tuple(notices),
    )


def _frame_of_tool(
    found: Segmentation, name: str, movie: Movie
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return where the movie begins in the tool's frame, and that frame's (Y, X).

    The tool saw either the whole recording or, if its frame has that size, the crop.
    """
    cropped = movie.data.shape[-2:]
    whole = (movie.recorded_shape or cropped)[-2:]
    stated = found.shape[-2:] if found.shape else whole
    if stated == whole:
        return movie.origin if whole != cropped else (0, 0), whole
    if stated == cropped:
        return (0, 0), cropped
    if stated[::-1] in (whole, cropped):
        remedy = "Rows and columns are exchanged: read the movie with --axes TXY, or transpose them"
    elif stated[0] * whole[1] == stated[1] * whole[0]:
        remedy = "If one of them was binned or resized, use the movie in which the cells were found"
    else:
        remedy = "Use the movie in which the cells were found"
        remedy += ", or cut out that part with --crop" * all(np.less_equal(stated, whole))
    raise InputError(
        f"{name} does not fit the movie: its frame is {stated[0]} × {stated[1]} pixels, and the "
        f"movie's is {whole[0]} × {whole[1]}. {remedy}."
    )


def _check_inside(found: Segmentation, name: str, frame: tuple[int, ...]) -> None:
    outside = []
    for id, pixels, _ in found.footprints:
        inside = ((pixels[:, -2:] >= 0) & (pixels[:, -2:] < frame)).all(axis=1)
        if not (inside.any() if found.is_drawn else inside.all()):
            outside.append(id)
    if outside:
        raise InputError(
            f"{name} does not fit the movie's {frame[0]} × {frame[1]} pixels: outside them lie "
            f"{counted(len(outside), 'outline')} ({listing(outside)}). Use the movie in which the "
            "cells were found, or delete those outlines."
        )


def _scale_notices(found: Segmentation, name: str, frame: tuple[int, ...]) -> list[Notice]:
    """Mention outlines that state no frame and seem to come from one of half the size or less."""
    if found.shape or len(found.footprints) < _MANY_CELLS:
        return []
    centres = np.array([footprint.centre[-2:] for footprint in found.footprints])
    message = (
        f"All outlines of {name} lie in the top left quarter of the frame. If they were drawn on "
        "a binned or cropped copy of the movie, use that copy."
    )
    return [Notice("outlines_in_corner", message)] if (2 * centres < frame).all() else []


def _in_planes(found: Segmentation, name: str, movie: Movie) -> list[Footprint]:
    """Return the footprints with as many axes as the movie, and only those of a chosen plane."""
    recorded = movie.recorded_shape or movie.data.shape[1:]
    depth = recorded[0] if len(recorded) > 2 else 1
    planes = {z for f in found.footprints if f.pixels.shape[1] > 2 for z in f.pixels[:, 0].tolist()}
    stated = found.shape[0] if found.shape and len(found.shape) > 2 else None
    if depth == 1:
        fits = len(planes) <= 1 and stated in (None, 1)
    else:
        fits = stated in (None, depth) and planes <= set(range(depth))
    if not fits:
        raise InputError(
            f"{name} does not fit the movie: it has {stated or max(planes) + 1} planes, and the "
            f"movie has {depth}. Give the outlines of the movie's planes alone or, if planes "
            "alternate in the movie, set --n-planes."
        )
    if movie.data.ndim > 3:
        if flat := [f.id for f in found.footprints if f.pixels.shape[1] == 2]:
            raise InputError(
                f"{name} does not say in which of the movie's {depth} planes its cells lie "
                f"({listing(flat)}). Choose their plane with --plane."
            )
        return found.footprints
    chosen = []
    for id, pixels, weights in found.footprints:
        is_flat = depth == 1 or pixels.shape[1] == 2
        here = np.ones(len(pixels), bool) if is_flat else pixels[:, 0] == movie.reading.plane
        if is_flat or here.any():
            chosen.append(Footprint(id, pixels[here, -2:], weights[here]))
    return chosen


def _matrix(footprints: list[Footprint], shape: tuple[int, ...]) -> "csr_array":
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(footprints)), [len(f.pixels) for f in footprints])
    columns = np.ravel_multi_index(tuple(np.concatenate([f.pixels for f in footprints]).T), shape)
    weights = np.concatenate([footprint.weights for footprint in footprints]).astype(np.float32)
    return csr_array((weights, (rows, columns)), shape=(len(footprints), int(np.prod(shape))))


def _label_image(
    footprints: list[Footprint], shape: tuple[int, ...], has_tails: bool
) -> NDArray[np.int32]:
    image, strongest = np.zeros(shape, np.int32), np.zeros(shape)
    for index in sorted(range(len(footprints)), key=lambda index: len(footprints[index].pixels)):
        _, pixels, weights = footprints[index]
        wins = weights > strongest[*pixels.T]
        if has_tails:
            falling = np.sort(weights)[::-1]
            energy = np.cumsum(falling**2)
            wins &= weights >= falling[np.searchsorted(energy, _ENERGY * energy[-1])]
        image[*pixels[wins].T], strongest[*pixels[wins].T] = index + 1, weights[wins]
    return image
