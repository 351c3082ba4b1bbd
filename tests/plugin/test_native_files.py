import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np

from tests.readers.native_imitations import write_lif


def test_a_dropped_project_offers_its_movies(user, simulation, tmp_path):
    first = simulation.movie.astype("uint16")
    second = first[:60, :40]
    user.drop(write_lif(tmp_path / "a.lif", [("before", first, "TYX"), ("after", second, "TYX")]))
    choice = user.panel.movie.parts["dataset"]
    assert choice.currentText() == "before"
    np.testing.assert_array_equal(user.layer("movie").data, first)
    user.choose(choice, "after")
    np.testing.assert_array_equal(user.layer("movie").data, second)
