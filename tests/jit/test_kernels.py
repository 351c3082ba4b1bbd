import math
import pickle
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from zclust.errors import ZclustWarning
from zclust.jit import compile_in_background, intrinsics, kernel, loading
from zclust.jit.background import all_kernels
from zclust.jit.vectors import (
    add_outer,
    by_rows,
    copy_transposed,
    exp,
    first_lane,
    full,
    lanes_above,
    load,
    multiply_add,
    store,
    where_above,
)

SCALE = 2.0


def scaled_log(value):
    return SCALE * math.log(value)


def row_sums(values, step, shift, out) -> float:
    for i in range(0, len(values), step):
        for value in values[i]:
            out[i] += scaled_log(value) + shift
    return out[0]


def every_vector_operation(values, out) -> int:
    copy_transposed(values, (1, 2), out, (0, 8))
    row = load(values, (2, 3), 8)
    square = by_rows(add_outer(values, (4, 5), row, full(values[0, 0], 64)))
    store(out, (8, 0), where_above(square, 0.5, multiply_add(exp(square), 2, square), 1 / square))
    bits = lanes_above(square, 0.5)
    out[0, 0] = first_lane(bits)
    return bits


ROW_SUMS = "float32[:, :], int, float, float64[:]"
VALUES = np.linspace(1, 3, 30, dtype=np.float32).reshape(3, 10)


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    return tmp_path


def stages_of_a_first_use():
    """Run a new kernel of ``row_sums``, check its answer, and return what it reported."""
    stages, compiled, out = [], kernel(ROW_SUMS)(row_sums), np.zeros(3)
    compiled.prepare(lambda stage, *_: stages.append(stage))
    first = compiled(VALUES, np.int32(1), 1, out)
    assert out == pytest.approx((SCALE * np.log(VALUES) + 1).sum(1))
    assert first == out[0]
    with pytest.raises((RuntimeError, ValueError)):
        compiled(VALUES, 0, 1.0, out)
    return stages


@pytest.mark.parametrize("own_cache", {loading.OWN_CACHE, False})
def test_a_kernel_is_compiled_once_and_again_when_a_constant_changes(
    empty_cache, monkeypatch, own_cache
):
    monkeypatch.setattr(loading, "OWN_CACHE", own_cache)
    assert stages_of_a_first_use() == ["Compiling, once"]
    assert stages_of_a_first_use() == []
    monkeypatch.setitem(globals(), "SCALE", 3.0)
    assert stages_of_a_first_use() == ["Compiling, once"]


@pytest.mark.skipif(not loading.OWN_CACHE, reason="numba keeps the code on this system")
def test_a_damaged_or_unwritable_cache_costs_only_time(empty_cache, monkeypatch):
    stages_of_a_first_use()
    (path,) = empty_cache.iterdir()
    path.write_bytes(path.read_bytes()[:-20])
    assert stages_of_a_first_use() == ["Compiling, once"]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(path / "below a file"))
    assert stages_of_a_first_use() == ["Compiling, once"]


def test_listeners_hear_of_a_kernel_that_is_compiled_by_its_first_call(empty_cache, monkeypatch):
    heard = []
    monkeypatch.setattr("zclust.jit.kernels.on_compiling", [lambda: heard.append(True)])
    for _ in range(2):
        kernel(ROW_SUMS)(row_sums)(VALUES, 1, 1.0, np.zeros(3))
    assert heard == [True]


@pytest.mark.parametrize("values", [VALUES.T, VALUES[0], VALUES.astype(">f4"), VALUES.tolist()])
def test_an_array_of_another_layout_is_refused(values):
    with pytest.raises(TypeError, match="row_sums takes"):
        kernel(ROW_SUMS)(row_sums)(values, 1, 1.0, np.zeros(3))


@pytest.mark.parametrize("broken", [False, True])
def test_vectors_agree_with_numpy_even_if_an_intrinsic_fails_to_build(monkeypatch, request, broken):
    values = np.random.default_rng(0).uniform(0, 1, (9, 16)).astype(np.float32)
    values[0, 0], values[2, 10], values[4, 12] = 0.25, 0.9, 0.9  # The last lane is the sign bit.
    compiled, out = (
        kernel("float32[:, :], float32[:, :]")(every_vector_operation),
        np.zeros((9, 64), np.float32),
    )
    if broken:
        request.getfixturevalue("empty_cache")
        monkeypatch.setattr(intrinsics, "_address", None)
    with pytest.warns(ZclustWarning, match="plain compiled code") if broken else nullcontext():
        bits = compiled(values, out)

    square = (0.25 + np.outer(values[4, 5:13], values[2, 3:11])).ravel()
    assert np.array_equal(out[:8, 8:16], values[1:9, 2:10].T)
    assert out[8] == pytest.approx(
        np.where(square > 0.5, 2 * np.exp(square) + square, 1 / square), rel=1e-5
    )
    assert [bits >> lane & 1 for lane in range(64)] == (square > 0.5).tolist()
    assert out[0, 0] == np.argmax(square > 0.5)


def test_after_compiling_in_the_background_a_new_process_compiles_nothing():
    compile_in_background.__wrapped__().join()
    program = (
        "import sys; from zclust.jit.background import all_kernels\n"
        "for each in all_kernels(): each.prepare(print, each.n_variants - 1)\n"
        "print('numba' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.strip() == str(not loading.OWN_CACHE)


def test_kernels_are_pickled_by_name():
    kernels = all_kernels()
    assert len(kernels) >= 4
    assert pickle.loads(pickle.dumps(kernels)) == kernels
