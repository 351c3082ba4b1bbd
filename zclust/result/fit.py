"""Everything that an analysis computes from the movie, for all numbers of components."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.clustering.levels import Levels
from zclust.errors import Notice
from zclust.evidence.background import Background
from zclust.imaging.defects.quality import Quality
from zclust.imaging.grid import Grid
from zclust.mixture import Selection, Sweep
from zclust.responses import Event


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


@dataclass(frozen=True)
class Stability:
    """Adjusted Rand indices between repeated analyses: 1 is identical and 0 is chance.

    Attributes
    ----------
    g, merge_level
        The labelling that was tested.
    seeds
        Between that labelling and each one from another seed.
    halves
        Between the labellings from the odd and from the even frames.
    """

    g: int
    merge_level: float | None
    seeds: tuple[float, ...]
    halves: float


@dataclass(frozen=True)
class Evidence:
    """How the evidence chose the clusters.

    Attributes
    ----------
    background
        What was set aside first, with "auto" resolved.
    level
        The correlation, noise aside, above which components were merged.
    gradual
        Whether the clusters shade into one another, so that no count is the true one.
    cell_diameter, n_silent
        Where cells were looked for: their size in unbinned pixels, and how many of them, the last,
        were outlined from the mean image alone.
    """

    background: Background
    level: float
    gradual: bool
    cell_diameter: float | None
    n_silent: int


@dataclass(frozen=True, eq=False)
class Repeat:
    """The analysis of the even or of the odd frames, for evenly spaced pixels of the mask."""

    levels: Levels
    components: dict[int, NDArray[np.unsignedinteger[Any]]]


@dataclass(frozen=True, eq=False)
class Recorded:
    """The mean intensity of groups of pixels, in each of the t unbinned frames that were analysed.

    Attributes
    ----------
    leaves : (leaves, t)
        Of the finest clusters of the nested maps.
    components
        Of the components of other mixtures than the chosen one, by g: (g, t).
    cells, neuropil : (n_cells, t)
        Of each cell, and of its surroundings.
    levels : (t, 2)
        Each frame's gain and offset, where steps and fading are corrected. The traces keep them.
    """

    leaves: NDArray[np.float32]
    components: dict[int, NDArray[np.float32]]
    cells: NDArray[np.float32] | None = None
    neuropil: NDArray[np.float32] | None = None
    levels: NDArray[np.float32] | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of the stages that need the movie, with n masked pixels and m binned frames.

    Rows of per-pixel arrays are in the order of ``image[mask]``.

    Attributes
    ----------
    versions
        Of zclust, Python and the libraries that computed it.
    times : (m,)
        The middle of each binned frame, in ``time_unit`` since the recording's first frame.
    frame_times : (T,), recorded_frames
        The time of every unbinned frame, and the recording's length if they are only part of it.
    images
        On the binned grid: "mean", "sd", and the image that was thresholded. NaN where unknown.
    mask
        The pixels that were analysed.
    threshold
        The level that made the mask, or None where the mask was given or painted.
    left_out
        Counts of pixels that cannot be analysed, by cause: "constant", "nan", "border",
        "baseline".
    n_basis
        The number of basis functions, with "auto" resolved.
    basis : (m, r)
        Orthonormal columns that span them.
    log_jacobian
        Add it to the sweep's log-likelihoods for those of the coefficients in the basis as given.
        It is 0 where ``features`` is set.
    coefficients : (n, r)
        Each pixel's signal in ``basis``, so that its fitted curve is ``basis @ coefficients[i]``.
    features : (n, k)
        What the mixtures were fitted to, where smoothing or reduction makes that differ from
        ``coefficients``.
    r_squared : (n,)
        The share of each trace's variance that its fitted curve explains.
    baseline, scale, fading : (n,), (n,), (n,)
        With ``bleaching`` (m,), a pixel's signal is
        ``(trace - baseline[i] - fading[i] * bleaching) / scale[i]``.
    levels, leaf_traces
        The nested maps, and the unsmoothed mean signal of each of their finest clusters.
    repeats
        Empty for a result that was saved without them.
    background : (m,)
        The mean signal of the whole mask: what its pixels share.
    evidence, probability : (n,)
        Where the evidence chose the clusters: how, and the probability of each pixel's label.
    cells : (n,), cell_traces
        Where cells were looked for: each pixel's cell or -1, and each cell's mean signal.
    sweep, selection
        Where a criterion chose among mixtures.
    saved_levels
        What the merge level "auto" meant, by g, when the result was saved.
    components
        For each fitted g, each pixel's most probable component, from 0: (n,).
    component_traces
        For each fitted g, the unsmoothed mean signal of each component's pixels: (g, m).
    shifts : (m, 2)
        The (y, x) shift applied to each binned frame, in unbinned pixels, if motion was corrected.
    stimulus
        Each column of the stimulus table on the binned frames: (m,), NaN where it has no value.
    stimulus_digest
        The SHA-256 of the table's file; empty without one, and in results saved without it.
    recorded
        Traces at the recording's own frame rate. None for a result that was saved without them.
    """

    source: Source
    versions: dict[str, str]
    grid: Grid
    times: NDArray[np.float64]
    time_unit: Literal["s", "frame"]
    frame_times: NDArray[np.float64]
    images: dict[str, NDArray[np.float32]]
    mask: NDArray[np.bool_]
    threshold: float | None
    left_out: dict[str, int]
    n_basis: int
    basis: NDArray[np.float64]
    coefficients: NDArray[np.float32]
    r_squared: NDArray[np.float32]
    baseline: NDArray[np.float32]
    scale: NDArray[np.float32]
    fading: NDArray[np.float32]
    bleaching: NDArray[np.float64]
    shifts: NDArray[np.float64] | None
    notices: tuple[Notice, ...]
    levels: Levels
    leaf_traces: NDArray[np.float32]
    background: NDArray[np.float32]
    repeats: tuple[Repeat, ...] = ()
    evidence: Evidence | None = None
    probability: NDArray[np.float32] | None = None
    cells: NDArray[np.int32] | None = None
    cell_traces: NDArray[np.float32] | None = None
    sweep: Sweep | None = None
    selection: Selection | None = None
    log_jacobian: float = 0.0
    features: NDArray[np.float32] | None = None
    components: dict[int, NDArray[np.unsignedinteger[Any]]] = field(default_factory=dict)
    component_traces: dict[int, NDArray[np.float32]] = field(default_factory=dict)
    saved_levels: dict[int, float] = field(default_factory=dict)
    stability: Stability | None = None
    stimulus: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    stimulus_digest: str = ""
    quality: Quality | None = None
    recorded_frames: int | None = None
    recorded: Recorded | None = None

    @property
    def grid_frames(self) -> NDArray[np.intp]:
        """The unbinned frames that were analysed, as indices into ``frame_times``."""
        return np.concatenate(self.grid.sources())

    @property
    def points(self) -> NDArray[np.float32]:
        """What the mixtures were fitted to."""
        return self.coefficients if self.features is None else self.features
