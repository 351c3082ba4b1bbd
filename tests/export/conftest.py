import signal

import numpy as np
import pytest

import zclust
from tests.figures.conftest import small_figures  # noqa: F401
from tests.result.fixtures import cell_movie, cells, nothing  # noqa: F401


@pytest.fixture
def ctrl_c():
    """Have SIGINT raise, which it does not where the tests were started in the background."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


@pytest.fixture(scope="session")
def volume(tmp_path_factory):
    """A cropped, binned volume of anisotropic voxels, with every optional part of a result."""
    table = tmp_path_factory.mktemp("stimulus") / "table.csv"
    rows = "".join(f"{frame // 10 % 2},{np.sin(frame):.4f}\n" for frame in range(80))
    table.write_text("light,=1+1 <b>/$x$\n" + rows, encoding="utf-8")
    settings = zclust.Settings(
        crop="4:,10:",
        bin=2,
        time_bin=2,
        frame_interval=0.25,
        pixel_size=(1.5, 0.75),
        plane_spacing=8,
        signal="dff",
        n_basis=8,
        clusters="1:5",
        pick=4,
        smoothing=1,
        motion_correction=True,
        stability=True,
        stimulus=table,
    )
    movie = zclust.simulate(frames=80, size=64, planes=3, assemblies=4).movie
    return zclust.analyze(movie, settings).with_name(2, '=cmd|"/c" <i>é視')
