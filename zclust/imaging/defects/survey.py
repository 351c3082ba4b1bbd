"""One pass over the unbinned frames, for the few numbers per frame that show defects."""

import math
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from dask.typing import Key
from numpy.typing import NDArray

from zclust.imaging.chunks import Blocks
from zclust.imaging.defects.borders import padded_margins
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import Graph
from zclust.imaging.grid import Source
from zclust.progress import Progress

STAGE = "Checking the frames"
BANDS = 32  # of lines: a flash of a few lines then still stands out of its band's noise
SAMPLES = 2**13  # per plane: every line, since a flash can be as short as one, at a few columns
MIN_COLUMNS = 16  # so that a very tall frame still has a mean for each line
BATCH_VALUES = 2**18  # samples worked on at once, which stay in cache
MAX_SHIFT = 0.1  # of the side: the most that motion moves, or registration pads, as in suite2p
TILES = 32  # along each side of a thumbnail: fine enough to part tissue from background
THUMBNAILS = 128  # enough to follow fading, in memory that does not grow with the movie


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of each of the T unbinned frames that fill a bin.

    Attributes
    ----------
    level, change : (T, bands)
        The mean of each band of lines, and its variance of the change since the frame before.
        Planes follow each other as lines do.
    contrast, varied : (T,)
        The standard deviation of the frame's samples, and how many differ from the first.
    missing : (T,)
        The share of pixels that are not finite.
    padded : (bands,)
        The bands that the padding of a registration reaches, and so makes unsteady.
    thumbnails : (n, tiles)
        The :func:`thumbnail` of the frames ``pictured``.
    """

    level: NDArray[np.float32]
    change: NDArray[np.float32]
    contrast: NDArray[np.float32]
    varied: NDArray[np.intp]
    missing: NDArray[np.float32]
    padded: NDArray[np.bool_]
    pictured: NDArray[np.intp]
    thumbnails: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class _Part:
    """The survey of consecutive frames, and the samples of the first and the last of them."""

    survey: Survey
    first: NDArray[np.float32]
    last: NDArray[np.float32]


def survey(frames: BinnedMovie, *, progress: Progress) -> Survey:
    """Read every frame. The binned ones are kept on the way, where the store can."""
    count = frames.grid.n_frames * frames.grid.time_bin
    # Jittered, so that no periodic stimulus keeps step with them.
    places = np.arange(THUMBNAILS) + np.random.default_rng(0).random(THUMBNAILS)
    pictured = np.unique((places * count / THUMBNAILS).astype(np.intp))
    graph = frames.chunks.graph()
    keys = [
        _add_span(graph, frames, frames.sources[rows], pictured) for rows in frames.grid.spans()
    ]
    parts: list[Survey] = []
    last = None

    def add(part: _Part) -> None:
        nonlocal last
        parts.append(part.survey if last is None else _following(last, part))
        last = part.last

    graph.stream(keys, add, STAGE, progress)
    return _concatenated(parts)


def thumbnail(frame: NDArray[Any]) -> NDArray[np.float32]:
    """Return the means of a frame's tiles, flattened. Planes share out the tiles."""
    planes = frame.reshape(-1, *frame.shape[-2:])
    planes = planes[:: -(-len(planes) // 8)]
    height, width = (max(side // TILES, 1) for side in frame.shape[-2:])
    rows, columns = frame.shape[-2] // height, frame.shape[-1] // width
    lines = planes[:, : rows * height, : columns * width].reshape(-1, height, columns * width)
    with np.errstate(invalid="ignore", over="ignore"):
        tiles = lines.mean(axis=1, dtype=np.float32).reshape(-1, width).mean(axis=1)
    return np.asarray(tiles)


def _concatenated(parts: list[Survey]) -> Survey:
    values = {field.name: [getattr(part, field.name) for part in parts] for field in fields(Survey)}
    padded = np.any(values.pop("padded"), axis=0)
    return Survey(padded=padded, **{name: np.concatenate(each) for name, each in values.items()})


def _add_span(
    graph: Graph, frames: BinnedMovie, sources: list[Source], pictured: NDArray[np.intp]
) -> Key:
    """Add the tasks that survey a span and, if there is a store, fill it from the same chunks."""
    parts = []

    def visit(first: int, blocks: Key) -> None:
        parts.append(graph.add(partial(_survey_blocks, first, pictured), blocks))

    binned = frames.read(graph, sources, visit=visit)
    return graph.add(_joined, parts, [binned] if frames.store else [])


def _joined(parts: list[_Part], *_: object) -> _Part:
    later = [_following(before.last, part) for before, part in pairwise(parts)]
    return _Part(_concatenated([parts[0].survey, *later]), parts[0].first, parts[-1].last)


def _following(last: NDArray[np.float32], part: _Part) -> Survey:
    """Return a part's survey with its first change, which is from the ``last`` frame before it."""
    change = np.concatenate([_change(np.stack([last, part.first])), part.survey.change[1:]])
    return replace(part.survey, change=change)


def _survey_blocks(first: int, pictured: NDArray[np.intp], blocks: Blocks) -> _Part:
    parts: list[Survey] = []
    ends: list[NDArray[np.float32]] = []
    *_, height, width = shape = blocks[0].shape[1:]
    edge = int(MAX_SHIFT * width)
    step = max((width - 2 * edge) // max(SAMPLES // height, MIN_COLUMNS), 1)
    columns = slice(edge, width - edge, step)
    batch = max(BATCH_VALUES // (math.prod(shape[:-1]) * len(range(width)[columns])), 1)
    for block in blocks:
        for some in np.split(block, range(batch, len(block), batch)):
            samples = some[..., columns].astype(np.float32, order="C")
            samples = samples.reshape(len(some), -1, samples.shape[-1])
            shown = pictured[(pictured >= first) & (pictured < first + len(some))]
            parts.append(_describe(some, samples, ends[1:], shown, some[shown - first]))
            ends = [ends[0] if ends else samples[0].copy(), samples[-1].copy()]
            first += len(some)
    return _Part(_concatenated(parts), *ends)


def _describe(
    block: NDArray[Any],
    samples: NDArray[np.float32],
    previous: list[NDArray[np.float32]],
    pictured: NDArray[np.intp],
    pictures: NDArray[Any],
) -> Survey:
    """Survey a few frames. Samples that are not finite become zero, in place."""
    missing = np.zeros(len(block), np.float32)
    if block.dtype.kind == "f":
        missing[:] = [1 - np.count_nonzero(np.isfinite(frame)) / frame.size for frame in block]
        samples[~np.isfinite(samples)] = 0
    flat = samples.reshape(len(samples), -1)
    centred = flat - flat[:, :1]  # exactly zero where the frame is blank
    variance = np.vecdot(centred, centred) / flat.shape[1] - centred.mean(axis=1) ** 2
    thumbnails = [thumbnail(picture) for picture in pictures]
    return Survey(
        level=_band_means(np.einsum("tyx->ty", samples) / samples.shape[-1]),
        change=_change(np.concatenate([previous or samples[:1], samples])),
        contrast=np.sqrt(np.nan_to_num(variance.clip(0), posinf=0)),
        varied=np.array([np.count_nonzero(each) for each in centred != 0]),
        missing=missing,
        padded=_padded_bands(block),
        pictured=pictured,
        thumbnails=np.array(thumbnails, np.float32).reshape(
            len(pictures), _n_tiles(block.shape[1:])
        ),
    )


@cache
def _n_tiles(shape: tuple[int, ...]) -> int:
    return thumbnail(np.broadcast_to(np.float32(0), shape)).size


@np.errstate(invalid="ignore", over="ignore")
def _change(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    steps = samples[1:] - samples[:-1]
    mean = _band_means(np.einsum("tyx->ty", steps) / steps.shape[-1])
    squares = _band_means(np.einsum("tyx,tyx->ty", steps, steps) / steps.shape[-1])
    return np.asarray(np.nan_to_num((squares - mean**2).clip(0), posinf=0))


def _padded_bands(block: NDArray[Any]) -> NDArray[np.bool_]:
    height = block.shape[-2]
    depths = padded_margins(block)[..., :2]
    top, bottom = np.where(depths <= MAX_SHIFT * height, depths, 0).max(axis=0).T[..., None]
    lines = (np.arange(height) < top) | (np.arange(height) >= height - bottom)
    return np.asarray(np.logical_or.reduceat(lines.ravel(), _bands(lines.size)[0]))


def _band_means(lines: NDArray[np.float32]) -> NDArray[np.float32]:
    starts, heights = _bands(lines.shape[1])
    return np.asarray(np.add.reduceat(lines, starts, axis=1) / heights)


@cache
def _bands(lines: int) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Return the first line of each band, and its height."""
    edges = np.linspace(0, lines, min(BANDS, lines) + 1).astype(np.intp)
    return edges[:-1], np.diff(edges).astype(np.float32)
