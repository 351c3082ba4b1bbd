"""The method as the paper writes it: one plain function for each step.

Nguyen, McLachlan, Ullmann and Janke (2017), "Faster Functional Clustering via Gaussian Mixture
Models". The tests hold the fast path to these. There are n traces of m samples, d basis functions
and g components.

=========================  ==========================================================
Here                       The fast path
=========================  ==========================================================
:func:`ols_coefficients`   ``functional.least_squares.partial_coefficients``
:func:`log_joint`          ``mixture.model.Sweep.log_joint``
:func:`log_likelihood`     ``mixture.model.Mixture.log_likelihood``
:func:`e_step`             ``mixture.e_step``
:func:`m_step`             ``mixture.families.Family.maximise``
:func:`allocate`           ``mixture.model.Sweep.allocate``
:func:`criterion`          ``mixture.selection.select``
=========================  ==========================================================
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from zclust.functional.basis import Matrix


class Parameters(NamedTuple):
    """The paper's psi: weights (g,), means (g, d) and covariances (g, d, d)."""

    weights: Matrix
    means: Matrix
    covariances: Matrix


def ols_coefficients(traces: Matrix, design: Matrix) -> Matrix:
    """Equation 5, with Remark 3's pseudo-inverse: traces (n, m) in a design (m, d), as (n, d)."""
    return np.asarray(traces @ np.linalg.pinv(design).T)


def coefficient_covariance(effects: Matrix, noise_variance: float, design: Matrix) -> Matrix:
    """Equation 6: the covariance of OLS coefficients, from that of the random effects (d, d)."""
    return np.asarray(effects + noise_variance * np.linalg.pinv(design.T @ design))


def log_gaussian(coefficients: Matrix, mean: Matrix, covariance: Matrix) -> Matrix:
    """The logarithm of equation 3, (n,)."""
    offsets = coefficients - mean
    mahalanobis = np.sum(offsets * np.linalg.solve(covariance, offsets.T).T, axis=1)
    return np.asarray(-(np.linalg.slogdet(2 * np.pi * covariance).logabsdet + mahalanobis) / 2)


def log_joint(coefficients: Matrix, psi: Parameters) -> Matrix:
    """The logarithm of each term of equation 7, (n, g)."""
    terms = [
        np.log(weight) + log_gaussian(coefficients, mean, covariance)
        for weight, mean, covariance in zip(*psi, strict=True)
    ]
    return np.column_stack(terms)


def log_likelihood(coefficients: Matrix, psi: Parameters) -> float:
    """Equation 8."""
    return float(logsumexp(log_joint(coefficients, psi), axis=1).sum())


def e_step(coefficients: Matrix, psi: Parameters) -> Matrix:
    """The E-step of section 3.1: the posterior probabilities tau, (n, g)."""
    return np.asarray(softmax(log_joint(coefficients, psi), axis=1))


def m_step(coefficients: Matrix, posterior: Matrix) -> Parameters:
    """The M-step of section 3.1."""
    sizes = posterior.sum(axis=0)
    means = posterior.T @ coefficients / sizes[:, None]
    covariances = [np.cov(coefficients.T, aweights=tau, bias=True) for tau in posterior.T]
    return Parameters(sizes / len(coefficients), means, np.array(covariances))


def allocate(coefficients: Matrix, psi: Parameters) -> NDArray[np.intp]:
    """Equation 9: each trace's most probable component, from 0."""
    return np.asarray(e_step(coefficients, psi).argmax(axis=1))


def penalty(g: int, d: int) -> int:
    """Pen(g) of equation 10: the number of parameters."""
    return g * (1 + d + (d + 1) * d // 2) - 1


def criterion(coefficients: Matrix, psi: Parameters, slope: float) -> float:
    """Equation 10, whose 3.55e-4 is twice the slope that DDSE estimates, over n."""
    (n, d), g = coefficients.shape, len(psi.weights)
    return float((-log_likelihood(coefficients, psi) + 2 * slope * penalty(g, d)) / n)
