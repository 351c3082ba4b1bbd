"""One plane's template, and the shifts that align an image with it, whole and in patches.

The scheme is that of suite2p and NoRMCorre: a rigid shift, then one for each overlapping patch.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from zclust.imaging.defects.matching import Matcher, detail
from zclust.imaging.defects.robust import OUTLYING
from zclust.imaging.defects.shifts import warp
from zclust.imaging.graph import in_parallel

MIN_PATCH = 32  # pixels: a smaller patch seldom holds several cells
PATCHES_PER_SIDE = 8  # not counting overlaps; it bounds the cost and the size of the fields
MIN_PATCHES = 4  # the fewest among which one false match is outvoted
AGREED = 2.0  # standard errors that a quarter of the patches must exceed; by chance 14% do
PRECISION = 0.05  # pixels: the bias of the peak's interpolation, which no error is put below
# The prior of a field, as standard deviations in pixels between nodes half a patch apart.
STRETCH = 3.0
BEND = 0.7

Image = NDArray[np.float32]
Field = NDArray[np.float64]


@dataclass(frozen=True)
class Displacement:
    """How far an image lies from its template, in pixels, beyond what noise could explain.

    Attributes
    ----------
    total
        The distance, or NaN if the image does not show the template.
    deformation
        The distance that a rigid shift would leave.
    """

    total: float
    deformation: float


@dataclass(frozen=True, eq=False)
class PatchLayout:
    """The side of the patches, and the nodes that have one."""

    size: int
    used: NDArray[np.bool_]


def choose_layout(picture: Image, examples: list[Image]) -> PatchLayout | None:
    """Return the smallest patches in which single frames match a template, where they do.

    The examples must be no part of the template, or their noise would match itself.
    """
    whole = Template(picture, None)
    aligned = in_parallel(lambda each: _rolled(each, whole.rigid(each)[0]), examples)
    size = max(MIN_PATCH, 2 * math.ceil(max(picture.shape) / PATCHES_PER_SIDE / 2))
    while aligned and size <= min(picture.shape) / 1.5:
        nodes = [math.ceil(2 * side / size) + 1 for side in picture.shape]
        every = _Patches(picture, PatchLayout(size, np.ones(nodes, bool)))
        matched = np.isfinite([errors for _, errors in in_parallel(every.match, aligned)]).mean(0)
        # Where most patches that ever match do so only now and then, they are too small.
        if np.count_nonzero(matched > 0.5) >= max(MIN_PATCHES, np.count_nonzero(matched) / 2):
            return PatchLayout(size, matched > 0)
        size *= 2
    return None


class Template:
    """A plane's :func:`detail` at rest. Without a layout it knows only rigid shifts."""

    def __init__(self, picture: Image, layout: PatchLayout | None) -> None:
        self._whole = Matcher(picture[None])
        self._patches = None if layout is None else _Patches(picture, layout)

    def rigid(self, picture: Image) -> tuple[Field, float]:
        """Return the shift that aligns an image's detail, and its standard error."""
        shifts, errors = self._whole.match(picture[None])
        return shifts[0], float(errors[0])

    def field(self, picture: Image, rounds: int) -> Field:
        """Return the shifts at the nodes, NaN if unknown; one node if ``rounds`` is 0.

        Each round matches the patches of the image as the last has aligned it.
        """
        shift, error = self.rigid(picture)
        if not rounds or self._patches is None:
            return np.reshape(shift if error < np.inf else shift * np.nan, (1, 1, 2))
        field = np.broadcast_to(shift.round(), (*self._patches.nodes, 2))
        for done in range(rounds):
            aligned = warp(picture, field, 1) if done else _rolled(picture, shift)
            shifts, errors = self._patches.match(aligned)
            if not np.isfinite(errors).any():
                return field + (shift - shift.round() if error < np.inf else np.nan) * (not done)
            field = _smooth_field(field + shifts, errors)
        return field

    def displacement(self, picture: Image) -> Displacement:
        """Measure an image's detail against the template."""
        shift, error = self.rigid(picture)
        total = float(_beyond(shift, OUTLYING * error)) if error < np.inf else math.nan
        if self._patches is None:
            return Displacement(total, 0)
        shifts, errors = self._patches.match(_rolled(picture, shift))
        seen = np.isfinite(errors)
        if seen.sum() < max(MIN_PATCHES, self._patches.count / 2):
            return Displacement(total, 0)
        shifts, errors = shifts[seen] + shift.round(), errors[seen]
        # The upper quartile: a cell that lights up can mislead the few patches that hold it.
        local, bent = (
            float(np.quantile(_beyond(shifts - origin, AGREED * errors), 0.75, method="lower"))
            for origin in (0, np.median(shifts, axis=0))
        )
        return Displacement(float(np.fmax(total, local)), bent)


def plane_details(frame: Image, border: NDArray[np.bool_]) -> list[Image]:
    """Return the detail of each plane of a frame, without that of its border."""
    inner = np.where(border, np.nan, frame) if border.any() else frame
    return [detail(plane) for plane in inner.reshape(-1, *frame.shape[-2:])]


class _Patches:
    """Squares that overlap by half, centred on nodes that reach from edge to edge."""

    def __init__(self, picture: Image, layout: PatchLayout) -> None:
        self._size, self._used, self.nodes = layout.size, layout.used, layout.used.shape
        self.count = np.count_nonzero(layout.used)
        spacing = np.subtract(picture.shape, 1) / np.subtract(self.nodes, 1)
        self._centres = np.rint(np.argwhere(self._used) * spacing).astype(int).T
        self._matcher = Matcher(self._cut(picture), tapered=0.75)

    def match(self, picture: Image) -> tuple[Field, NDArray[np.float64]]:
        shifts, errors = np.zeros((*self.nodes, 2)), np.full(self.nodes, np.inf)
        shifts[self._used], errors[self._used] = self._matcher.match(self._cut(picture))
        return shifts, errors

    def _cut(self, picture: Image) -> Image:
        windows = sliding_window_view(np.pad(picture, self._size // 2), (self._size, self._size))
        return np.asarray(windows[*self._centres])


def _rolled(picture: Image, shift: Field) -> Image:
    return np.roll(picture, tuple(np.rint(shift).astype(int)), axis=(0, 1))


def _beyond(shifts: Field, allowance: NDArray[np.float64] | float) -> NDArray[np.float64]:
    """Return the lengths of shifts, less an allowance for their errors in quadrature."""
    return np.asarray(np.sqrt(((shifts**2).sum(axis=-1) - allowance**2).clip(0)))


def _smooth_field(shifts: Field, errors: NDArray[np.float64]) -> Field:
    """Return the posterior mode under the prior of smoothness, with Cauchy errors."""
    measured, precision = shifts.reshape(-1, 2), 1 / (errors.ravel() ** 2 + PRECISION**2)
    # False matches can be precise, so the first fit trusts no patch more than the prior.
    weights = np.minimum(precision, BEND**-2)
    for _ in range(3):
        system = _roughness(*errors.shape) + np.diag(weights)
        field = np.linalg.solve(system, weights[:, None] * measured)
        weights = precision / (1 + precision * ((field - measured) ** 2).sum(axis=1) / 4)
    return np.asarray(field, np.float64).reshape(shifts.shape)


@cache
def _roughness(rows: int, columns: int) -> NDArray[np.float64]:
    """Return the prior's precision matrix over the flattened nodes."""
    nodes = np.eye(rows * columns).reshape(rows, columns, -1)
    terms = [
        np.diff(nodes, order, axis).reshape(-1, rows * columns) / spread
        for order, spread in ((1, STRETCH), (2, BEND))
        for axis in (0, 1)
    ]
    stacked = np.concatenate(terms)
    return np.asarray(stacked.T @ stacked)
