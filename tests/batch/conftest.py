import pytest


@pytest.fixture(autouse=True)
def small_figures(monkeypatch):
    """Nobody looks at them here, and drawing them for print takes most of a run."""
    monkeypatch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
