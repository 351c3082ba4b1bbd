from tests.result.fixtures import cell_movie, cells, nothing  # noqa: F401
