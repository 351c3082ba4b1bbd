import numpy as np
import pytest

from zclust.functional.basis import Projection, design_matrix
from zclust.functional.basis_size import choose_n_basis, missed_share
from zclust.mixture.threads import serial_blas

TIMES = np.arange(400.0)
BASIS = Projection.of(design_matrix("bspline", 20, TIMES)).orthonormal


@pytest.fixture(autouse=True)
def as_in_the_pipeline():
    with serial_blas():
        yield


def traces(noise, **amplitudes):
    rng = np.random.default_rng(0)
    total = rng.normal(0, noise, (300, 400))
    for name, amplitude in amplitudes.items():
        cycles = {"slow": 2, "fast": 24}[name]
        total += amplitude * np.sin(2 * np.pi * (cycles * TIMES / 400 + rng.random((300, 1))))
    return (total - total.mean(axis=1, keepdims=True)).astype(np.float32)


@pytest.mark.parametrize("noise", [0.01, 1, 3])
def test_the_missed_share_is_that_of_the_structure_not_of_the_noise(noise):
    assert missed_share(traces(noise, slow=1), BASIS) < 0.03
    assert missed_share(traces(noise, slow=1, fast=1), BASIS) == pytest.approx(0.5, abs=0.06)


def test_noise_alone_misses_nothing():
    assert missed_share(traces(1), BASIS) == 0


@pytest.mark.parametrize("kind", ["bspline", "fourier"])
@pytest.mark.parametrize("noise", [0.3, 4])
def test_the_count_follows_the_fastest_structure(kind, noise):
    assert choose_n_basis(traces(noise, fast=1), TIMES, kind, list) > 48


def test_slow_traces_need_few_functions():
    assert choose_n_basis(traces(1, slow=1), TIMES, "bspline", list) == 20
