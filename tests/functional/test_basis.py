import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline

from zclust.errors import InputError, SettingsError
from zclust.functional.basis import Projection, design_matrix


@pytest.mark.parametrize("d", [4, 5, 20, 60])
@pytest.mark.parametrize("uneven", [False, True])
def test_coefficients_equal_scipys_least_squares_spline(d, uneven):
    rng = np.random.default_rng(d)
    times = np.sort(rng.uniform(3, 90, 600)) if uneven else np.linspace(3, 90, 600)
    traces = rng.normal(100, 10, (5, 600))
    knots = np.pad(np.linspace(times[0], times[-1], d - 2), 3, mode="edge")
    projection = Projection.of(design_matrix("bspline", d, times))
    expected = make_lsq_spline(times, traces.T, knots, k=3).c.T
    assert traces @ projection.orthonormal @ projection.to_basis == pytest.approx(
        expected, rel=1e-9
    )


def test_four_b_splines_are_the_bernstein_polynomials():
    t = np.linspace(0, 1, 30)
    cubics = np.column_stack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    assert design_matrix("bspline", 4, 2 + 3 * t) == pytest.approx(cubics)


def test_the_fourier_and_polynomial_bases_are_the_papers():
    t = np.linspace(0, 2 * np.pi, 30)
    waves = np.column_stack([t**0, np.sin(t), np.cos(t), np.sin(2 * t)])
    assert design_matrix("fourier", 4, 7 + 3 * t) == pytest.approx(waves)
    t = np.linspace(-1, 1, 30)
    assert design_matrix("polynomial", 3, t) == pytest.approx(np.column_stack([t**0, t, t**2]))


@pytest.mark.parametrize("kind", ["bspline", "fourier", "polynomial"])
@pytest.mark.parametrize("d", [5, 20, 60])
def test_the_orthonormal_basis_spans_the_whole_design(kind, d):
    design = design_matrix(kind, d, np.arange(400))
    projection = Projection.of(design)
    assert projection.orthonormal.T @ projection.orthonormal == pytest.approx(np.eye(d), abs=1e-9)
    assert design @ projection.to_basis.T == pytest.approx(projection.orthonormal, abs=1e-7)


def test_a_singular_design_uses_the_pseudo_inverse():
    design = design_matrix("bspline", 12, np.r_[np.linspace(0, 0.2, 20), np.linspace(0.9, 1, 20)])
    trace, projection = np.random.default_rng(0).normal(size=40), Projection.of(design)
    assert projection.orthonormal.shape == (40, np.linalg.matrix_rank(design)) != design.shape
    expected = np.linalg.pinv(design) @ trace
    assert trace @ projection.orthonormal @ projection.to_basis == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (("wavelet", 5, [0, 1]), SettingsError, "bspline, fourier, polynomial"),
        (("bspline", 3, [0, 1]), SettingsError, "at least 4"),
        (("fourier", 2.5, [0, 1]), SettingsError, "whole number"),
        (("fourier", 3, [1, 1]), InputError, "same time"),
        (("fourier", 3, [0, np.nan]), InputError, "finite"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        design_matrix(*arguments)
