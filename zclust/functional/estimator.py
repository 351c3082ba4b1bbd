"""The paper's method as a scikit-learn estimator."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import logsumexp, softmax
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from zclust.errors import InputError, Notice, SettingsError, ZclustWarning
from zclust.functional.basis import Matrix, Projection, design_matrix
from zclust.functional.basis_size import choose_n_basis
from zclust.functional.least_squares import bridge_gaps, fit_traces
from zclust.functional.mixtures import Features, FittedMixtures
from zclust.functional.reduction import leading_axes
from zclust.mixture import select
from zclust.mixture.selection import check_criterion

_MOST_AXES = 20
"""The paper's d. A full covariance of many more dimensions needs more traces than most have."""

_SAMPLED_TRACES = 2000
"""The error of a basis is a mean over the traces, which so many fix well."""


class FunctionalGMM(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Cluster curves by a Gaussian mixture of their least-squares coefficients.

    This is the method of Nguyen, McLachlan, Ullmann and Janke (2017), "Faster Functional
    Clustering via Gaussian Mixture Models".

    Parameters
    ----------
    n_components : int or iterable of int, default=range(1, 61)
        The number of clusters, or the numbers to choose among.
    basis : {"bspline", "fourier", "polynomial"}, default="bspline"
        The basis functions. The B-splines are cubic.
    n_basis : int or "auto", default=20
        Their number, d. "auto" takes as many as the traces need, by generalised cross-validation,
        and fits the mixtures along the principal axes that rise above the noise.
    covariance : str, default="auto"
        "full", "tied", "diag", "spherical", "mixed", or "auto" to choose by BIC. "diag" and
        "spherical" refer to the orthonormal form of the basis.
    criterion : {"ddse", "bic", "icl"}, default="ddse"
        What chooses among ``n_components``. "ddse" is the slope heuristic.
    restarts : int, default=1
        The number of searches. Each number of components keeps its most likely fit.
    random_state : int, RandomState or None, default=0
        The same whole number gives the same labels.

    Attributes
    ----------
    labels_ : (n,)
        From 0, in order of the average of the cluster's mean function.
    n_components_, covariance_, criterion_
        What was chosen, and by what: "bic" where the slope heuristic does not apply.
    n_basis_ : int
        The number of basis functions that was used.
    mean_functions_ : (g, m)
        At ``times_``.
    weights_, means_, covariances_ : (g,), (g, d), (g, d, d)
        The mixture of those OLS coefficients.
    coefficients_ : (n, d)
        Each trace's OLS coefficients (equation 5), in the basis as given.
    log_likelihoods_, criterion_values_ : dict
        For each fitted g, the mean log-density of the coefficients, and the criterion.
    noise_variance_
        The pooled variance of the residuals, or None if the basis fits every sample.
    notices_
        The reasons to doubt the fit. Each is also raised as a ``ZclustWarning``.

    Examples
    --------
    >>> import numpy as np
    >>> from zclust import FunctionalGMM
    >>> times = np.linspace(0, 1, 50)
    >>> noise = np.random.default_rng(0).normal(0, 0.1, (200, 50))
    >>> traces = np.repeat([times, -times], 100, axis=0) + noise
    >>> model = FunctionalGMM(range(1, 5), n_basis=5, criterion="bic").fit(traces)
    >>> model.n_components_, model.predict([-times, times]).tolist()
    (2, [0, 1])

    Waves that are too fast for 20 B-splines:

    >>> times = np.linspace(0, 1, 200)
    >>> waves = np.repeat([np.sin(150 * times), np.cos(150 * times)], 50, axis=0)
    >>> traces = waves + np.random.default_rng(0).normal(0, 0.3, waves.shape)
    >>> model = FunctionalGMM(range(1, 5), n_basis="auto", criterion="bic").fit(traces)
    >>> model.n_basis_ > 50, model.n_components_
    (True, 2)
    """

    def __init__(
        self,
        n_components: int | Iterable[int] = range(1, 61),
        *,
        basis: str = "bspline",
        n_basis: int | Literal["auto"] = 20,
        covariance: str = "auto",
        criterion: str = "ddse",
        restarts: int = 1,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_components = n_components
        self.basis = basis
        self.n_basis = n_basis
        self.covariance = covariance
        self.criterion = criterion
        self.restarts = restarts
        self.random_state = random_state

    def fit(self, traces: ArrayLike, y: Any = None, times: ArrayLike | None = None) -> Self:
        """Fit the mixtures and choose one.

        Parameters
        ----------
        traces : (n, m)
            NaN marks a missing sample.
        y
            Labels, as a Pipeline passes them, are ignored. ``fit(traces, times)`` works too.
        times : (m,)
            Evenly spaced from 0 to 1 by default.

        Returns
        -------
        FunctionalGMM
            This estimator, fitted.
        """
        check_criterion(self.criterion)
        values = self._checked(traces, reset=True)
        n, m = values.shape
        if times is None and np.shape(y) == (m,) and (n != m or len(np.unique(y)) == m):
            times = y
        at = np.linspace(0, 1, m) if times is None else _checked_times(times, m)
        self.n_basis_ = _needed(values, at, self.basis) if self.n_basis == "auto" else self.n_basis
        whole = Projection.of(design_matrix(self.basis, self.n_basis_, at))
        fits = fit_traces(values, at, whole.orthonormal)
        axes = np.eye(whole.orthonormal.shape[1])
        if self.n_basis == "auto":
            axes = leading_axes(fits.coefficients, fits.noise_variance or 0, _MOST_AXES)
        projection = Projection(whole.orthonormal @ axes, axes.T @ whole.to_basis)
        counts = self.n_components
        mixtures = FittedMixtures.of(
            Features(fits.coefficients @ axes, fits.noise_variance, projection),
            counts if isinstance(counts, Iterable) else [counts],
            covariance=self.covariance,
            seed=self._seed(),
            restarts=self.restarts,
        )
        sweep = mixtures.sweep
        selection = select(sweep, self.criterion)
        g, to_basis = selection.g, projection.to_basis
        curves = sweep.means(g) @ projection.orthonormal.T
        order = np.argsort(curves.mean(1), kind="stable")
        self._sweep, self._projection, self._axes, self._order = sweep, whole, axes, order
        self._log_jacobian = mixtures.log_jacobian
        self.times_, self.noise_variance_ = at, fits.noise_variance
        self.n_components_, self.covariance_ = g, sweep.covariance
        self.criterion_, self.criterion_values_ = selection.criterion, selection.values
        self.log_likelihoods_ = {
            size: mixture.log_likelihood + self._log_jacobian
            for size, mixture in sweep.mixtures.items()
        }
        self.coefficients_ = fits.coefficients @ whole.to_basis
        self.mean_functions_, self.weights_ = curves[order], sweep.mixtures[g].weights[order]
        self.means_ = sweep.means(g)[order] @ to_basis
        self.covariances_ = to_basis.T @ sweep.covariances(g)[order] @ to_basis
        self.labels_: NDArray[np.intp] = np.argsort(order)[mixtures.allocate(g)]
        self.notices_ = (*_gaps(fits.bridged), *sweep.notices, *selection.notices)
        for notice in self.notices_:
            warnings.warn(f"{notice.code}: {notice.message}", ZclustWarning, stacklevel=2)
        return self

    def fit_predict(
        self, traces: ArrayLike, y: Any = None, times: ArrayLike | None = None
    ) -> NDArray[np.intp]:
        """Fit, and return ``labels_``."""
        return self.fit(traces, y, times).labels_

    def predict(self, traces: ArrayLike) -> NDArray[np.intp]:
        """Return the most probable cluster of each trace (n, m), sampled at ``times_``."""
        coefficients = self._coefficients(traces)
        components = self._sweep.allocate(coefficients, self.n_components_)
        return np.asarray(np.argsort(self._order)[components])

    def predict_proba(self, traces: ArrayLike) -> Matrix:
        """Return each trace's posterior probability of each cluster, (n, g)."""
        probabilities: Matrix = softmax(self._log_joint(traces), axis=1)
        return probabilities

    def score_samples(self, traces: ArrayLike) -> Matrix:
        """Return the log-density of each trace's coefficients, (n,)."""
        densities: Matrix = logsumexp(self._log_joint(traces), axis=1) + self._log_jacobian
        return densities

    def score(self, traces: ArrayLike, y: Any = None) -> float:
        """Return the mean of :meth:`score_samples`."""
        return float(self.score_samples(traces).mean())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def _seed(self) -> int:
        state = self.random_state
        try:
            generator = check_random_state(state)
        except ValueError as error:
            raise SettingsError(
                f"random_state must be a whole number from 0, a RandomState or None, not {state!r}."
            ) from error
        return int(state if isinstance(state, int | np.integer) else generator.randint(2**31 - 1))

    def _checked(self, traces: ArrayLike, *, reset: bool) -> NDArray[Any]:
        if isinstance(traces, np.ma.MaskedArray):
            traces = np.where(np.ma.getmaskarray(traces), np.nan, traces.data)
        try:
            values: NDArray[Any] = validate_data(
                self,
                traces,
                reset=reset,
                ensure_all_finite="allow-nan",
                ensure_min_samples=2 if reset else 1,
                ensure_min_features=2 if reset else 1,
            )
        except ValueError as error:
            raise InputError(
                "The traces must be a table of numbers with a row per trace and a column per time, "
                f"and NaN for missing samples. {error}"
            ) from error
        return values

    def _coefficients(self, traces: ArrayLike) -> Matrix:
        check_is_fitted(self)
        values = self._checked(traces, reset=False)
        fits = fit_traces(values, self.times_, self._projection.orthonormal)
        return fits.coefficients @ self._axes

    def _log_joint(self, traces: ArrayLike) -> Matrix:
        coefficients = self._coefficients(traces)
        return self._sweep.log_joint(coefficients, self.n_components_)[:, self._order]


def _checked_times(times: ArrayLike, m: int) -> Matrix:
    try:
        at = np.array(times, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("The times must be numbers, one for each column of the traces.") from error
    if at.shape != (m,):
        raise InputError(f"The traces have {m} samples each, but the times have shape {at.shape}.")
    return at


def _needed(traces: NDArray[Any], times: Matrix, basis: str) -> int:
    """The number of basis functions that the traces need."""
    design_matrix(basis, 4, times)  # Names a wrong basis, or wrong times.
    order = np.argsort(times, kind="stable")
    sample = traces[:: 1 + len(traces) // _SAMPLED_TRACES][:, order].astype(np.float64)
    bridge_gaps(sample, times[order])
    centred = sample - sample.mean(axis=1, keepdims=True)
    return choose_n_basis(centred.astype(np.float32), times[order], basis, lambda: None)


def _gaps(count: int) -> list[Notice]:
    message = (
        f"In {count} of the traces, straight lines have bridged gaps too wide for the basis. "
        "Use fewer basis functions, or leave these traces out."
    )
    return [Notice("wide_gaps", message)] if count else []
