import numpy as np
from numpy.testing import assert_allclose

from zclust.clustering.measures import agreement, correlations
from zclust.functional.basis import Projection, design_matrix


def test_agreement_equals_the_naive_loop():
    basis = Projection.of(design_matrix("bspline", 6, np.arange(30))).orthonormal
    coefficients = (np.random.default_rng(0).normal(size=(9, 6)) + np.arange(6)).astype("f4")
    curves = coefficients @ basis.T
    curves = (curves - curves.mean(axis=1, keepdims=True)) / curves.std(axis=1, keepdims=True)
    labels = np.array([0, 0, 1, 0, 1, 1, 0, 2, 1])
    each = [
        np.corrcoef(curves[i], curves[labels == labels[i]].sum(axis=0) - curves[i])[0, 1]
        for i in range(9)
        if i != 7
    ]
    expected = [np.mean(each, where=np.delete(labels, 7) == k) for k in (0, 1)]
    assert_allclose(agreement(coefficients, basis, labels), [*expected, np.nan], atol=1e-5)


def test_correlations_skip_the_frames_without_a_value():
    traces = np.random.default_rng(0).normal(size=(2, 20))
    column = np.where(np.arange(20) < 5, np.nan, traces[0] + traces[1])
    expected = np.corrcoef(traces[:, 5:], column[5:])[2, :2]
    assert_allclose(correlations(traces, column), expected)
    assert np.isnan(correlations(traces, np.ones(20))).all()
