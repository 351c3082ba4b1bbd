import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from zclust.errors import ZclustWarning
from zclust.jit import compile_in_background, intrinsics, kernel, loading, vectors
from zclust.jit.background import all_kernels
from zclust.jit.vectors import exp, load, store

SCALE = 2.0


def scaled_log(value):
    return SCALE * math.log(value)


def row_sums(values, step, shift, out) -> float:
    for i in range(0, len(values), step):
        for value in values[i]:
            out[i] += scaled_log(value) + shift
    return out[0]


def exponentials(values, out) -> None:
    store(out, (0,), exp(load(values, (1, 2), 8)) + 1)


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


@pytest.mark.parametrize("values", [VALUES.T, VALUES[0], VALUES.astype(">f4"), VALUES.tolist()])
def test_an_array_of_another_layout_is_refused(values):
    with pytest.raises(TypeError, match="row_sums takes"):
        kernel(ROW_SUMS)(row_sums)(values, 1, 1.0, np.zeros(3))


def test_plain_code_stands_in_where_an_intrinsic_fails_to_build(empty_cache, monkeypatch):
    monkeypatch.setattr(intrinsics, "_address", None)
    out = np.zeros(8, np.float32)
    with pytest.warns(ZclustWarning, match="plain compiled code"):
        kernel("float32[:, :], float32[:]")(exponentials)(VALUES, out)
    assert out == pytest.approx(np.exp(VALUES[1, 2:]) + 1)


def test_every_vector_operation_has_an_intrinsic():
    plain = [
        n for n, f in vars(vectors).items() if getattr(f, "__module__", "") == vectors.__name__
    ]
    assert len(plain) > 5
    assert set(plain) <= set(vars(intrinsics))


def test_after_compiling_in_the_background_a_new_process_compiles_nothing():
    compile_in_background.__wrapped__().join()
    program = (
        "import sys; from zclust.jit.background import all_kernels\n"
        "for each in all_kernels(): each.prepare(print)\n"
        "print('numba' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert output.strip() == str(not loading.OWN_CACHE)


def test_kernels_are_pickled_by_name():
    kernels = all_kernels()
    assert len(kernels) >= 4
    assert pickle.loads(pickle.dumps(kernels)) == kernels
