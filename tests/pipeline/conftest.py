from tests.result.fixtures import cell_movie, cells  # noqa: F401
