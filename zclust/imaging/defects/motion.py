"""Motion within the plane: measuring it on a sample of frames, and following it in them all."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from zclust.imaging.defects.borders import border_mask
from zclust.imaging.defects.registration import (
    Displacement,
    Image,
    PatchLayout,
    Template,
    choose_layout,
    plane_details,
)
from zclust.imaging.defects.shifts import linear_weights, warp
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import in_parallel
from zclust.imaging.grid import Grid
from zclust.imaging.span import Span
from zclust.progress import Progress

STAGE = "Measuring motion"
SPREAD_FRAMES = 16  # sampled evenly, for drift and shaking
TEMPLATE_FRAMES = 40  # the same where they make a template, whose noise must not count
SEED_FRAMES = 12  # averaged unaligned for a first template
CHANGED_FRAMES = 4  # sampled where the picture changes most
MEASURED_PLANES = 4  # spread through a volume, which moves as one; correction follows every plane
EXAMPLES = 3  # frames on which the sizes of patch are tried
NEGLIGIBLE = 0.35  # pixels that activity alone can move an estimate; following it prints on edges
LARGE_SHIFT = 2.0  # pixels: registration by whole pixels can leave a frame 1 off along both axes
SEVERAL = 3  # frames: one or two may be false matches
UNMATCHED = 0.1  # the share of frames that may be unmeasured in a movie that is called still
TEMPLATE_ROUNDS = 3  # each sharpens the template by aligning the sample to the last
PATCH_ROUNDS = 3  # a patch follows only part of a deformation each time


@dataclass(frozen=True, eq=False)
class Motion:
    """The motion in a sample of binned frames, in binned pixels.

    Attributes
    ----------
    distances
        Each frame's distance from the usual position; NaN if it shows nothing to measure by.
    deformations
        What a rigid shift would leave of them.
    """

    indices: list[int]
    distances: NDArray[np.float64]
    deformations: NDArray[np.float64]

    @property
    def largest(self) -> float | None:
        """The largest distance, or None if the frames have too little in common to tell."""
        unmatched = np.count_nonzero(np.isnan(self.distances)) / len(self.distances)
        largest = self._credible.max(initial=0)
        known = unmatched <= UNMATCHED or (unmatched <= 0.5 and largest > NEGLIGIBLE)
        return float(largest) if known else None

    @property
    def matters(self) -> bool:
        """Whether it carries a pixel's light to another: in several frames, or far in one.

        A deformation counts sooner, since the patches that measure it average its extremes away.
        """
        counts = np.sum(self._credible >= 1), np.sum(self.deformations > NEGLIGIBLE)
        several = max(counts) >= SEVERAL
        return self.largest is not None and bool(several or self.largest >= LARGE_SHIFT)

    @property
    def _credible(self) -> NDArray[np.float64]:
        """Where frames fail to match, others match falsely: for every three, the furthest goes."""
        known = np.sort(self.distances[np.isfinite(self.distances)])
        return known[: max(len(known) - (len(self.distances) - len(known)) // SEVERAL, 0)]

    @property
    def deforms(self) -> bool:
        """Whether parts of the picture move against each other in more than the odd frame."""
        return bool(np.count_nonzero(self.deformations > NEGLIGIBLE) > 1)


def sample_indices(change: NDArray[np.float64], *, thorough: bool = False) -> list[int]:
    """Choose the frames to measure, given how much each differs from the one before."""
    count = TEMPLATE_FRAMES if thorough else SPREAD_FRAMES
    spread = np.linspace(0, len(change) - 1, count).round().astype(int)
    changed = np.argsort(-change, kind="stable")[:CHANGED_FRAMES]
    return sorted({*spread.tolist(), *changed.tolist()})


def measure_motion(frames: BinnedMovie, indices: list[int], progress: Progress) -> Motion:
    """Measure these frames against their own template, plane by plane."""
    found, step = [], -(-math.prod(frames.grid.shape[:-2]) // MEASURED_PLANES)
    for pictures in _sample(frames, indices, slice(step // 2, None, step), progress):
        template = Template(*_seed(pictures))
        found.append(in_parallel(template.displacement, pictures, STAGE, progress))
    return Motion(indices, *(_over_planes(found, name) for name in ("total", "deformation")))


def estimate_fields(frames: BinnedMovie, motion: Motion, progress: Progress) -> NDArray[np.float32]:
    """Return the shifts that hold the frames at their median position: (m, planes, *nodes, 2).

    There is one node unless ``motion`` deforms.
    """
    rounds = PATCH_ROUNDS if motion.deforms else 0
    sample = _sample(frames, motion.indices, slice(None), progress)
    templates = [_refined(pictures, rounds, progress) for pictures in sample]
    del sample
    function = partial(_span_fields, templates=templates, rounds=rounds, grid=frames.grid)
    parts = frames.map(function, STAGE, progress)
    planes = [np.concatenate(plane) for plane in zip(*parts, strict=True)]
    nodes = np.max([plane.shape[1:3] for plane in planes], axis=0)
    return np.stack([_on_nodes(_centred(plane), *nodes) for plane in planes], axis=1)


def _sample(
    frames: BinnedMovie, indices: list[int], planes: slice, progress: Progress
) -> list[list[Image]]:
    """Return the detail of some planes of these frames, plane by plane."""
    taken = frames.take(indices, partial(_some_planes, planes), STAGE, progress)
    border = border_mask(np.max([margins for _, margins in taken], axis=0), frames.grid)
    border = border.reshape(-1, *border.shape[-2:])[planes]
    details = in_parallel(lambda each: plane_details(each[0], border), taken, STAGE, progress)
    return [list(plane) for plane in zip(*details, strict=True)]


def _some_planes(planes: slice, span: Span) -> tuple[Image, NDArray[np.intp]]:
    chosen = range(len(span.margins))[planes]
    return np.concatenate([span.plane(plane) for plane in chosen]), span.margins


def _over_planes(found: list[list[Displacement]], name: str) -> NDArray[np.float64]:
    """Return each frame's upper quartile over the planes in which it could be measured."""
    values = np.array([[getattr(each, name) for each in plane] for plane in found])
    known = [frame[np.isfinite(frame)] for frame in values.T]
    return np.array([np.quantile(each, 0.75) if each.size else np.nan for each in known])


def _seed(pictures: list[Image]) -> tuple[Image, PatchLayout | None]:
    """Average the pictures that are most alike, which lie in one place, and lay out patches."""
    stride = max(pictures[0].shape) // 256 + 1
    rows = np.array([picture[::stride, ::stride].ravel() for picture in pictures], np.float64)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    likeness = rows @ rows.T
    count = min(SEED_FRAMES, -(-len(rows) // 2))
    nearest = np.argsort(-likeness, axis=1, kind="stable")[:, :count]
    best = np.take_along_axis(likeness, nearest, axis=1).sum(axis=1).argmax()
    seed = np.asarray(sum(pictures[index] for index in nearest[best])) / nearest.shape[1]
    others = [picture for index, picture in enumerate(pictures) if index not in nearest[best]]
    return seed, choose_layout(seed, others[:: max(len(others) // EXAMPLES, 1)][:EXAMPLES])


def _refined(pictures: list[Image], rounds: int, progress: Progress) -> Template:
    """Sharpen the template by averaging all the pictures as it aligns them."""
    seed, layout = _seed(pictures)
    template = Template(seed, layout)
    for _ in range(TEMPLATE_ROUNDS):
        field = partial(template.field, rounds=rounds)
        fields = np.array(in_parallel(field, pictures, STAGE, progress))
        aligned = map(warp, pictures, _centred(fields))
        template = Template(np.asarray(sum(aligned)) / len(pictures), layout)
    return template


def _span_fields(
    span: Span, templates: list[Template], rounds: int, grid: Grid
) -> list[NDArray[np.float32]]:
    borders, fields = border_mask(span.margins, grid).reshape(grid.planes_shape), []
    for plane, (template, border) in enumerate(zip(templates, borders, strict=True)):
        pictures = (plane_details(frame, border)[0] for frame in span.plane(plane))
        fields.append(np.array([template.field(each, rounds) for each in pictures], np.float32))
    return fields


def _centred(fields: NDArray[np.floating]) -> NDArray[np.float32]:
    """Refer one plane's fields to their median. Unknown ones follow their neighbours in time."""
    known = np.flatnonzero(np.isfinite(fields).all(axis=(1, 2, 3)))
    if len(known) < len(fields) / 2:
        return np.zeros(fields.shape, np.float32)
    nearest = np.interp(np.arange(len(fields)), known, np.arange(len(known))).round().astype(int)
    centred = fields[known[nearest]] - np.quantile(fields[known], 0.5, axis=0, method="lower")
    return np.asarray(centred * (np.abs(centred).max() > NEGLIGIBLE), np.float32)


def _on_nodes(fields: NDArray[np.float32], rows: int, columns: int) -> NDArray[np.float32]:
    """Interpolate fields to finer nodes, since each plane chooses the size of its patches."""
    down, across = linear_weights(rows, fields.shape[1]), linear_weights(columns, fields.shape[2])
    finer = down @ np.moveaxis(fields, -1, 1) @ across.T
    return np.moveaxis(finer, 1, -1).astype(np.float32)
