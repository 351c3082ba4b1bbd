import tests.plugin.needs  # noqa: F401

# isort: split
from pathlib import Path

import numpy as np

import zclust
from tests.plugin.driver import User, inner_pixel

TABS = "Raster", "Event averages", "Quality", "Traces"


def test_the_first_run_is_by_evidence_and_so_is_that_of_cells(viewer, cells):
    viewer.add_image(cells, name="cells")
    user = User(viewer)
    user.wait()
    user.run()
    first, curve = user.session.result, user.panel.cluster.count.curve
    assert first.settings.preset == "activity"
    assert curve.best == first.n_clusters > 3
    user.click(curve, curve.point(3, 0.5))
    np.testing.assert_array_equal(user.layer("clusters").data, first.with_n_clusters(3).labels)

    user.choose(user.control("preset"), "Single cells")
    assert user.session.masking.mask.all()
    user.run()
    result = user.session.result
    assert result.settings.n_clusters is None, "a count is not carried to another fit"
    assert sum(map(int, user.column("Cells").values())) == len(result.cell_traces) == 9
    user.click_pixel(inner_pixel(result.cells, 4))
    shown = {curve.name: curve.values for curve in user.tab("Traces").curves}
    np.testing.assert_array_equal(shown["cell 4"], result.cell_traces[3])
    user.show("Cells")
    np.testing.assert_array_equal(user.layer("cells").data, result.cells)
    user.click(user.control("find_cells"))
    assert not user.session.masking.mask.all()


def test_a_result_with_no_cluster_is_explained(viewer):
    viewer.add_image(np.random.default_rng(0).poisson(50, (60, 24, 24)), name="noise")
    user = User(viewer)
    user.wait()
    user.run()
    assert user.panel.explore.remark.text() == "0 clusters"
    assert not user.panel.cluster.count.isVisible()
    assert [bool(user.tab(name).message.text()) for name in TABS] == [True, True, False, False]
    user.click_pixel((5, 5))
    assert not user.control("bin").isVisible()
    user.click(user.warning("no_structure").button)
    assert user.control("bin").isVisible()


def test_a_result_of_the_first_version_can_be_explored(user):
    path = Path(__file__).parents[1] / "data" / "version_1.zclust"
    user.drop(path)
    saved = zclust.load_result(path)
    np.testing.assert_array_equal(user.layer("clusters").data, saved.labels)
    assert set(user.column("Repeats").values()) == {"–"}
    assert [bool(user.tab(name).message.text()) for name in TABS] == [False, True, True, False]
    user.set_count(2)
    assert user.layer("clusters").data.max() == 2
