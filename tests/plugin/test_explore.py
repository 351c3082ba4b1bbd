import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from scipy.interpolate import make_lsq_spline

from tests.plugin.driver import SHIFT, inner_pixel
from zclust.figures.palette import cluster_colors


def highlighted(user):
    """Return the clusters that stand out on the map, in the panels and in the table."""
    result, table = user.session.result, user.panel.explore.table
    colors, picture = cluster_colors(result), user.layer("panels").data
    shown = np.rint(255 * user.layer("clusters").colormap.map(np.arange(1, len(colors) + 1)))
    corners = user.panel.result_layers.figures.panel_boxes()[:, :2]
    on_map = (shown[:, :3] == colors).all(axis=1)
    framed = (picture[corners[:, 0], corners[:, 1]] == colors).all(axis=1)
    rows = sorted(table.rows.labels[i.row()] for i in table.selectionModel().selectedRows())
    return [*np.flatnonzero(on_map) + 1], [*np.flatnonzero(framed) + 1], rows


def test_the_curve_and_the_sliders_switch_models_in_place(returning):
    user, curve, explore = returning, returning.panel.cluster.curve, returning.panel.explore
    first, layers = user.session.result, list(user.viewer.layers)
    user.click(curve, curve.point(3, 0.5))
    np.testing.assert_array_equal(user.layer("clusters").data, first.with_g(3).labels)
    assert user.layer("clusters")._slice.image.view.max() == 3, "the canvas is to show them too"
    assert (explore.g.value(), explore.table.rows.rowCount()) == (3, 3)
    assert len(user.panel.result_layers.figures.panel_boxes()) == 3
    user.click(explore.g, QPointF(3, explore.g.height() / 2))
    assert user.session.result.g < 3
    user.click(explore.best)
    assert user.session.result.g == first.g
    user.drag(explore.merge, [QPointF(x, explore.merge.height() / 2) for x in (8, 60, 500)])
    merged = user.session.result
    assert merged.n_clusters < first.n_clusters
    expected = first.with_merge(float(explore.merge_value.text()))
    np.testing.assert_array_equal(user.layer("clusters").data, expected.labels)
    assert not user.session.stale
    assert list(user.viewer.layers) == layers
    user.click(explore.undo)
    np.testing.assert_array_equal(user.layer("clusters").data, first.labels)


def test_a_click_shows_the_pixel_with_a_cursor_tied_to_the_movie(returning, simulation):
    user, traces, result = returning, returning.panel.explore.traces, returning.session.result
    index = inner_pixel(result.labels, 2)
    user.click_pixel(index)
    curves = {curve.name: curve.values for curve in traces.curves}
    raw, times = simulation.movie[:, *index].astype(float), 0.5 * np.arange(100)
    knots = np.r_[[0] * 3, np.linspace(0, 49.5, 18), [49.5] * 3]
    np.testing.assert_allclose(curves["pixel"], raw)
    np.testing.assert_allclose(
        curves["its fit"], make_lsq_spline(times, raw, knots)(times), rtol=1e-4
    )
    np.testing.assert_allclose(curves["cluster 2"], result.mean_functions[1])
    user.viewer.dims.set_current_step(0, 20)
    assert traces.time == 10
    assert not user.layer("sd").visible
    user.click(traces, traces.point(35, traces.y_limits[0]))
    assert user.viewer.dims.current_step[0] == 70


def test_a_cluster_is_highlighted_everywhere_from_anywhere(returning):
    user, labels = returning, returning.session.result.labels
    user.click_pixel(inner_pixel(labels, 2))
    assert highlighted(user) == ([2], [2], [2])
    middle = user.panel.result_layers.figures.panel_boxes()[2].reshape(2, 2).mean(axis=0)
    user.stroke(user.layer("panels"), middle)
    assert highlighted(user) == ([3], [3], [3])
    user.panel.explore.table.sortByColumn(
        2, user.panel.explore.table.horizontalHeader().sortIndicatorOrder()
    )
    user.click(*user.cell(1))
    assert highlighted(user) == ([1], [1], [1])
    user.click_pixel(inner_pixel(labels, 4), keys=SHIFT)
    assert highlighted(user) == ([1, 4], [1, 4], [1, 4])
    user.stroke(user.layer("clusters"), (2, 2), (2, 12), (2, 22))
    assert user.session.exploration.selected == (1, 4), "panning is no click"
    user.click(*user.cell(2), keys=Qt.KeyboardModifier.ControlModifier)
    assert highlighted(user) == ([1, 2, 4], [1, 2, 4], [1, 2, 4])
    user.click_pixel((1, 1))
    assert highlighted(user) == (list(range(1, labels.max() + 1)), [], [])


def test_merge_name_and_isolate_can_be_undone(returning):
    user, explore, before = returning, returning.panel.explore, returning.session.result.labels
    user.click_pixel(inner_pixel(before, 1))
    user.click_pixel(inner_pixel(before, 3), keys=SHIFT)
    user.click(explore.join)
    (label,) = user.session.exploration.selected
    np.testing.assert_array_equal(user.layer("clusters").data == label, np.isin(before, [1, 3]))
    user.name(label, "<b>tectum")
    assert user.layer("clusters").features.set_index("index")["name"][label] == "<b>tectum"
    user.click(explore.isolate)
    opacity = user.layer("clusters").colormap.map(np.arange(before.max()))[:, 3]
    assert np.flatnonzero(opacity).tolist() == [label]
    assert user.session.result.isolated == (label,)
    for _ in range(3):
        user.click(explore.undo)
    assert not explore.undo.isEnabled()
    assert not user.session.exploration.isolated
    np.testing.assert_array_equal(user.layer("clusters").data, before)
    user.click(explore.redo)
    QTest.keyClick(user.canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier | SHIFT)
    user.wait()
    assert user.session.result.names[label - 1] == "<b>tectum"


def test_a_rerun_updates_in_place_and_what_was_kept_or_named_stays(returning):
    user, stale = returning, returning.panel.status.stale
    layer, first = user.layer("clusters"), user.session.result
    layer.name, earlier = "renamed", list(user.viewer.layers)
    user.click(user.panel.explore.evidence["confidence"])
    user.choose(user.control("signal"), "z-score")
    assert stale.isVisible()
    user.choose(user.control("signal"), "raw")
    assert not stale.isVisible()
    user.name(1, "mine")
    user.type("threshold", "85%")
    user.click(stale.button)
    second = user.session.result
    assert not stale.isVisible()
    assert (user.layer("clusters"), layer.name) == (layer, "renamed")
    np.testing.assert_array_equal(layer.data, second.labels)
    np.testing.assert_array_equal(user.layer("confidence").data, second.confidence)
    user.click(user.panel.explore.keep)
    named, kept = (one for one in user.viewer.layers if "kept" in one.name and one not in earlier)
    np.testing.assert_array_equal(kept.data, second.labels)
    user.choose(user.panel.movie.source, named.name)
    assert user.session.result.names[0] == "mine"
    np.testing.assert_array_equal(user.layer("clusters").data, first.labels)
    user.click(user.panel.movie.offer.button)
    assert user.layer("movie")


def test_the_settings_repeat_the_model_on_show_for_as_long_as_they_can(returning):
    user, session, curve = returning, returning.session, returning.panel.cluster.curve
    user.click(curve, curve.point(7, 0.5))
    seven = session.settings
    assert seven.pick == 7
    user.type("threshold", "80%")
    assert session.settings.pick is None
    user.click(user.panel.mask_section.auto)
    assert session.settings == seven
    session.masking.restrict(np.indices((64, 64))[0] < 32)
    assert (session.stale, session.settings.pick) == (True, None)
    session.masking.restrict(None)
    user.type("pick", "2")
    assert session.result.g == 2
    session.load_settings(seven)
    user.wait()
    assert (session.result.g, session.stale) == (7, False)
    user.type("seed", "1")
    user.type("pick", "5")
    user.run()
    assert session.result.g == 5


def test_a_warning_has_a_button_that_applies_its_remedy(returning):
    returning.type("n_basis", "4")
    returning.run()
    warnings = returning.session.result.warnings
    place = [notice.code for notice in warnings].index("basis_too_coarse")
    banner = returning.panel.cluster.notices.banners[place]
    assert "“Basis functions”" in banner.text.text()
    returning.click(banner.button)
    result = returning.session.result
    assert result.fit.n_basis > 4
    assert "basis_too_coarse" not in [notice.code for notice in result.warnings]


def test_stimulus_correlations_and_stability_are_shown(returning, simulation, tmp_path):
    stimulus = simulation.movie[:, simulation.labels == 1].mean(axis=1)
    np.savetxt(tmp_path / "light.csv", stimulus, header="light", comments="")
    returning.drop(tmp_path / "light.csv")
    returning.click(returning.control("stability"))
    returning.run()
    result, explore = returning.session.result, returning.panel.explore
    rows = explore.table.rows
    shown = [float(rows.index(r, rows.columnCount() - 1).data()) for r in range(rows.rowCount())]
    expected = [np.corrcoef(result.traces[label - 1], stimulus)[0, 1] for label in rows.labels]
    assert shown == pytest.approx(expected, abs=0.006)
    assert f"{result.stability.halves:.2f} between odd and even" in explore.stability.text()


def test_the_plots_and_figures_follow_the_theme(returning):
    def brightness():
        plot = returning.panel.cluster.curve
        return plot.ink().lightness(), returning.layer("panels").data[0, 0].mean()

    ink, paper = brightness()
    assert ink > 128 > paper
    returning.viewer.theme = "light"
    returning.wait()
    ink, paper = brightness()
    assert ink < 128 < paper
