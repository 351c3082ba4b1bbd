"""Results chosen by evidence, which the tests of results, exports and figures share."""

from functools import cache

import numpy as np
import pytest

import zclust
from zclust.pipeline import with_stimulus

PUFFS, TONES = [5, 19, 40, 63, 77, 104], [20, 85]  # seconds, at two frames a second
CENTRES = [(10, 10), (30, 32), (10, 30), (50, 12), (30, 10), (50, 50), (12, 52), (32, 52)]


@cache
def _cell_movie():
    """Four pairs of cells on a dim field. The first follows the puffs. Frame 101 is blank."""
    rng = np.random.default_rng(0)
    spikes = np.zeros((4, 240))
    spikes[0, 2 * np.array(PUFFS) + 4] = 1
    for row in spikes[1:]:
        row[rng.choice(230, 7, replace=False)] = 1
    calcium = [np.convolve(row, np.exp(-np.arange(30) / 5))[:240] for row in spikes]
    light, (y, x) = np.full((240, 64, 64), 100.0), np.indices((64, 64))
    for index, (row, column) in enumerate(CENTRES):
        light[:, np.hypot(y - row, x - column) < 3.5] += 60 + 150 * calcium[index // 2][:, None]
    light[101] = 0
    return rng.poisson(light).astype(np.uint16)


@cache
def _analysed(folder, *, active):
    table = folder / "events.csv"
    rows = [f"{t},2,puff" for t in PUFFS] + [f"{t},1,tone" for t in TONES]
    table.write_text("\n".join(["onset (s),duration (s),name", *rows]), encoding="utf-8")
    settings = zclust.Settings(
        preset="cells", frame_interval=0.5, cell_diameter=7, bleach_correction=False, n_basis=60
    )
    if active:
        result = zclust.analyze(_cell_movie(), settings.updated(time_bin=2))
    else:
        result = zclust.analyze(np.random.default_rng(0).poisson(50, (120, 24, 24)), settings)
    return with_stimulus(result, table)


@pytest.fixture(scope="session")
def cell_movie():
    return _cell_movie()


@pytest.fixture(scope="session")
def cells(tmp_path_factory):
    """Its cells and assemblies, binned in time, with two kinds of event."""
    return _analysed(tmp_path_factory.getbasetemp(), active=True)


@pytest.fixture(scope="session")
def nothing(tmp_path_factory):
    """The same analysis of noise."""
    return _analysed(tmp_path_factory.getbasetemp(), active=False)
