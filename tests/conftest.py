import os
from pathlib import Path

import pytest

import zclust


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """In a parallel run, keep each file in one process, and all the windows in the same one."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            folder = item.path.parent.name
            group = folder if folder == "plugin" else f"{folder}.{item.path.stem}"
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def shared():
    """The folder of published recordings and files that CONTRIBUTING.md describes."""
    beside = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("ZCLUST_TEST_DATA") or beside).resolve()
    if not (folder / "recordings").is_dir():
        pytest.skip("needs published files in the folder ZCLUST_TEST_DATA; see CONTRIBUTING.md")
    return folder


@pytest.fixture(scope="session")
def simulation():
    """A small simulated movie of four assemblies."""
    return zclust.simulate(frames=100, size=64, assemblies=4)


@pytest.fixture(scope="session")
def result(simulation):
    """Its analysis, with a calibration."""
    settings = zclust.Settings(clusters="1:12", frame_interval=0.5, pixel_size=2.0)
    return zclust.analyze(simulation.movie, settings)
