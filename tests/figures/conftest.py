import pytest

from tests.result.fixtures import cell_movie, cells, nothing  # noqa: F401


@pytest.fixture(scope="module", autouse=True)
def small_figures():
    """Draw PNG files coarsely, which is quicker."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
        yield
