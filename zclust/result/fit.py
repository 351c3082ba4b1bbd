"""Everything that an analysis computes from its input, for every number of clusters on offer.

There are n masked pixels, T unbinned frames of which t were analysed, and m binned frames. Rows of
per-pixel arrays are in the order of ``image[mask]``. The *units* that were clustered are the masked
pixels, or else the cells.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.clustering import Clustering, Partition
from zclust.clustering.labels import sizes_of, spread
from zclust.clustering.mixtures import Moments
from zclust.errors import Notice
from zclust.imaging.defects.quality import Quality
from zclust.imaging.grid import Grid
from zclust.responses import Event
from zclust.result.footprints import Footprints, FoundBy


def analysed_frames(grid: Grid) -> NDArray[np.intp]:
    """Return the unbinned frames that enter a bin, counted from the grid's first."""
    kept = np.ones(grid.movie_shape[0], bool)
    kept[list(grid.excluded)] = False
    return np.flatnonzero(kept[: len(kept) - len(kept) % grid.time_bin])


@dataclass(frozen=True)
class Source:
    """Which input was analysed.

    Attributes
    ----------
    name, description
        Those of the :class:`Movie`.
    paths
        What was opened, as absolute paths. Empty for an array.
    fingerprint
        A digest of the files' names, sizes and sampled bytes. Empty for an array.
    """

    name: str
    description: str
    paths: tuple[str, ...]
    fingerprint: str


@dataclass(frozen=True, eq=False)
class Acquisition:
    """The frames that were analysed, and what was wrong with them.

    Attributes
    ----------
    times : (m,)
        The middle of each binned frame, in ``time_unit`` since the recording's first frame.
    frame_times : (T,), recorded_frames
        The time of every unbinned frame, and the recording's length if they are only part of it.
    shifts : (m, 2)
        The (y, x) shift applied to each binned frame, in unbinned pixels, if motion was corrected.
    """

    grid: Grid
    times: NDArray[np.float64]
    time_unit: Literal["s", "frame"]
    frame_times: NDArray[np.float64]
    recorded_frames: int | None = None
    shifts: NDArray[np.float64] | None = None
    quality: Quality | None = None

    @property
    def analysed_frames(self) -> NDArray[np.intp]:
        """The t unbinned frames that were analysed, as indices into ``frame_times``."""
        return analysed_frames(self.grid)

    @property
    def analysed_times(self) -> NDArray[np.float64]:
        """Their times."""
        return self.frame_times[self.analysed_frames]


@dataclass(frozen=True, eq=False)
class Pixels:
    """The pixels that were analysed. A table of traces has none, and its images are empty.

    Attributes
    ----------
    images
        On the binned grid: "mean", "sd", and the image that was thresholded. NaN where unknown.
    threshold
        The one that made the mask, or None where the mask was given or painted.
    left_out
        Counts of pixels that cannot be analysed, by cause: "constant", "nan", "border",
        "baseline".
    baseline, scale, fading : (n,), (n,), (n,)
        With ``bleaching`` (m,), a pixel's signal is
        ``(trace - baseline[i] - fading[i] * bleaching) / scale[i]``.
    """

    mask: NDArray[np.bool_]
    images: dict[str, NDArray[np.float32]]
    threshold: float | None
    left_out: dict[str, int]
    baseline: NDArray[np.float32]
    scale: NDArray[np.float32]
    fading: NDArray[np.float32]
    bleaching: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Curves:
    """The least-squares fits of the units' signals.

    Attributes
    ----------
    n_basis
        The number of basis functions, with "auto" resolved.
    basis : (m, r)
        Orthonormal columns that span them.
    coefficients : (k, r), rows : (k,)
        The fitted curve of unit ``rows[i]`` is ``basis @ coefficients[i]``. The rows rise, and
        None stands for every unit, which a clustering with mixtures needs.
    r_squared : (units,)
        The share of each signal's variance that its fit explains.
    """

    n_basis: int
    basis: NDArray[np.float64]
    coefficients: NDArray[np.float32]
    r_squared: NDArray[np.float32]
    rows: NDArray[np.intp] | None = None

    def sampled(self, values: NDArray[Any]) -> NDArray[Any]:
        """Given a value for each unit, return those of the units that have coefficients."""
        return values if self.rows is None else values[self.rows]


@dataclass(frozen=True, eq=False)
class MeanTraces:
    """The unsmoothed mean signal of groups of units.

    Attributes
    ----------
    leaves : (leaves, m)
        Of the tree's finest clusters.
    components
        Of the components of each mixture, by g: (g, m).
    background : (m,)
        Of all the units: what they share.
    """

    leaves: NDArray[np.float32]
    components: dict[int, NDArray[np.float32]]
    background: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Recorded:
    """The mean intensity of groups of units, in each of the t unbinned frames.

    Attributes
    ----------
    leaves : (leaves, t)
        Of the tree's finest clusters. It has no rows where the units are cells.
    components
        Of the components of some other mixtures than the selected one, by g: (g, t).
    cells, neuropil : (n_cells, t)
        Of each cell, and of its surroundings.
    levels : (t, 2)
        Each frame's gain and offset, where steps and fading are corrected. The traces keep them.
    separated : (n_cells, t)
        Each cell's own light, without that of its surroundings: what was clustered.
    relative
        Whether the traces were given as changes from a baseline, and so are dF/F already.
    """

    leaves: NDArray[np.float32]
    components: dict[int, NDArray[np.float32]]
    cells: NDArray[np.float32] | None = None
    neuropil: NDArray[np.float32] | None = None
    levels: NDArray[np.float32] | None = None
    separated: NDArray[np.float32] | None = None
    relative: bool = False


@dataclass(frozen=True, eq=False)
class Rois:
    """The cells, whether zclust found them or another tool did.

    Attributes
    ----------
    labels : (n,)
        Each masked pixel's cell, from 0, or -1.
    traces : (n_cells, m)
        Each cell's unsmoothed signal.
    ids, found_by
        Each cell's name, which edits leave as it is, and where its outline came from.
    diameter
        That of a typical cell in unbinned pixels, if cells were looked for.
    positions : (n_cells, 2 or 3)
        Their centres in the original pixels, if known.
    are_units
        Whether the clustering has a label for each cell, and not for each pixel.
    neighbours : (pairs, 2)
        The cells that may share light.
    unedited
        The cells before the user's corrections.
    """

    labels: NDArray[np.int32]
    traces: NDArray[np.float32]
    ids: tuple[str, ...]
    found_by: tuple[FoundBy, ...]
    diameter: float | None = None
    positions: NDArray[np.float64] | None = None
    are_units: bool = False
    neighbours: NDArray[np.int32] | None = None
    unedited: Footprints | None = None

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which cells take part in the clustering: all but those from the mean image alone."""
        return np.array([origin != "mean image" for origin in self.found_by], bool)


@dataclass(frozen=True, eq=False)
class BinnedStimulus:
    """The stimulus table.

    Attributes
    ----------
    columns
        Each one on the binned frames: (m,), NaN where it has no value.
    digest
        The SHA-256 of the table's file; empty without one, and in results saved without it.
    """

    columns: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    digest: str = ""


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of the stages that need the input. A :class:`Result` is one labelling of it.

    Attributes
    ----------
    versions
        Of zclust, Python and the libraries that computed it.
    recorded
        None for a result that was saved without traces at the recording's own frame rate.
    saved_merges
        What the merge level "auto" meant, by g, when the result was saved.
    """

    source: Source
    versions: dict[str, str]
    notices: tuple[Notice, ...]
    recording: Acquisition
    pixels: Pixels
    curves: Curves
    clustering: Clustering
    traces: MeanTraces
    recorded: Recorded | None = None
    rois: Rois | None = None
    protocol: BinnedStimulus = field(default_factory=BinnedStimulus)
    saved_merges: dict[int, float] = field(default_factory=dict)
    _moments: dict[int, Moments] = field(default_factory=dict, init=False, compare=False)

    @property
    def grid(self) -> Grid:
        """The binning and the calibration."""
        return self.recording.grid

    @property
    def time_unit(self) -> Literal["s", "frame"]:
        """The unit of all times."""
        return self.recording.time_unit

    @property
    def mask(self) -> NDArray[np.bool_]:
        """The pixels that were analysed, on the binned grid."""
        return self.pixels.mask

    @property
    def tested_units(self) -> NDArray[np.bool_]:
        """Which units can have a reproducibility: all but the silent cells and their pixels."""
        if self.rois is None:
            return np.ones(len(self.clustering.tree.leaves), bool)
        active = self.rois.active
        return active if self.rois.are_units else ~spread(self.rois.labels.astype(np.intp), ~active)

    def component_traces(self, partition: Partition) -> NDArray[np.float32]:
        """Return the mean signal of each of a partition's components: (components, m)."""
        return self.traces.leaves if partition.nested else self.traces.components[partition.g]

    def moments(self, partition: Partition) -> Moments:
        """Return the weight and the mean coefficients of each of a partition's components."""
        if partition.nested or self.clustering.mixtures is None:
            sizes = sizes_of(partition.members).astype(np.float64)
            return sizes, self.traces.leaves @ self.curves.basis
        if partition.g not in self._moments:  # a pass over every unit, so it is memoized
            moments = self.clustering.mixtures.moments(partition.g, self.curves.coefficients)
            self._moments[partition.g] = moments
        return self._moments[partition.g]
