"""Everything that an analysis computes from the movie, for all numbers of components."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.imaging.grid import Grid
from zclust.mixture import Selection, Sweep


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
    components
        For each fitted g, each pixel's most probable component, from 0: (n,).
    component_traces
        For each fitted g, the unsmoothed mean signal of each component's pixels: (g, m).
    shifts : (m, 2)
        The (y, x) shift applied to each binned frame, in unbinned pixels, if motion was corrected.
    stimulus
        Each column of the stimulus table on the binned frames: (m,), NaN where it has no value.
    """

    source: Source
    versions: dict[str, str]
    grid: Grid
    times: NDArray[np.float64]
    time_unit: Literal["s", "frame"]
    images: dict[str, NDArray[np.float32]]
    mask: NDArray[np.bool_]
    threshold: float | None
    left_out: dict[str, int]
    n_basis: int
    basis: NDArray[np.float64]
    log_jacobian: float
    coefficients: NDArray[np.float32]
    features: NDArray[np.float32] | None
    r_squared: NDArray[np.float32]
    baseline: NDArray[np.float32]
    scale: NDArray[np.float32]
    fading: NDArray[np.float32]
    bleaching: NDArray[np.float64]
    sweep: Sweep
    selection: Selection
    components: dict[int, NDArray[np.unsignedinteger[Any]]]
    component_traces: dict[int, NDArray[np.float32]]
    shifts: NDArray[np.float64] | None
    stimulus: dict[str, NDArray[np.float64]]
    stability: Stability | None
    notices: tuple[Notice, ...]

    @property
    def points(self) -> NDArray[np.float32]:
        """What the mixtures were fitted to."""
        return self.coefficients if self.features is None else self.features
