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


class PublishedFiles:
    """The folder that CONTRIBUTING.md describes. Asking for a part that it lacks skips the test."""

    def __truediv__(self, part):
        beside = Path(__file__).resolve().parents[2] / "shared"
        path = Path(os.environ.get("ZCLUST_TEST_DATA") or beside).resolve() / part
        if not path.exists():
            pytest.skip(f"needs {part} in the folder ZCLUST_TEST_DATA; see CONTRIBUTING.md")
        return path


@pytest.fixture(scope="session")
def shared():
    return PublishedFiles()


@pytest.fixture(scope="session")
def simulation():
    """A small simulated movie of four assemblies."""
    return zclust.simulate(frames=100, size=64, assemblies=4)


@pytest.fixture(scope="session")
def result(simulation):
    """Its analysis, with a calibration."""
    settings = zclust.Settings(clusters="1:12", frame_interval=0.5, pixel_size=2.0)
    return zclust.analyze(simulation.movie, settings)
