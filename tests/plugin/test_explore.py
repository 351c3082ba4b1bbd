import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest

from tests.plugin.driver import SHIFT, inner_pixel
from zclust.errors import Notice
from zclust.figures.palette import cluster_colors


def highlighted(user):
    """Return the clusters that stand out on the map, in the panels and in the table."""
    table, picture = user.panel.explore.clusters.table, user.layer("panels").data
    boxes, colors = user.panel.result_layers.panels.boxes(), cluster_colors(user.session.result)
    framed = [k for k, box in sorted(boxes.items()) if (picture[*box[:2]] == colors[k - 1]).all()]
    rows = sorted(table.rows.labels[i.row()] for i in table.selectionModel().selectedRows())
    on_map = user.opacities() == 1
    return [*np.flatnonzero(on_map) + 1], framed, rows


def test_one_control_sets_the_count_and_clusters_keep_colour_and_name(returning):
    user, count = returning, returning.panel.cluster.count
    first, layers = user.session.result, list(user.viewer.layers)
    assert count.recommended.text() == f"Recommended: {first.n_clusters}"
    largest = int(first.sizes.argmax()) + 1
    user.name(largest, "tectum")
    color = user.layer("clusters").get_color(largest)
    user.set_count(first.n_clusters + 2)
    finer = user.session.result
    expected = first.with_n_clusters(first.n_clusters + 2).labels
    np.testing.assert_array_equal(user.layer("clusters").data, expected)
    assert user.layer("clusters")._slice.image.view.max() == expected.max(), "the canvas too"
    assert count.slider.value() == len(user.column("#")) == expected.max()
    heir = finer.names.index("tectum") + 1
    assert (first.labels[finer.labels == heir] == largest).all()
    np.testing.assert_array_equal(user.layer("clusters").get_color(heir), color)
    user.click(count.slider, QPointF(3, count.slider.height() / 2))
    assert user.session.result.n_clusters < finer.n_clusters
    user.click(count.recommended)
    np.testing.assert_array_equal(user.layer("clusters").data, first.labels)
    assert not user.session.stale
    assert list(user.viewer.layers) == layers

    user.session.exploration.select([1, 2])
    user.click(user.panel.explore.clusters.join)
    user.set_count(first.n_clusters)
    assert user.session.result.n_clusters == first.n_clusters, "a merge is no dead end"
    user.click(count.recommended)
    assert count.recommended.text() == f"Recommended: {first.n_clusters - 1}"
    assert user.session.result.n_clusters == first.n_clusters - 1


def test_components_and_the_merge_level_overrule_the_count(returning):
    user, first = returning, returning.session.result
    user.set_count(2)
    user.type("pick", "3")
    np.testing.assert_array_equal(user.layer("clusters").data, first.with_g(3).labels)
    user.type("merge", "-1")
    assert user.control("n_clusters").value() == 1


def test_a_cluster_is_highlighted_everywhere_from_anywhere(returning):
    user, labels = returning, returning.session.result.labels
    user.click_pixel(inner_pixel(labels, 2))
    assert highlighted(user) == ([2], [2], [2])
    middle = user.panel.result_layers.panels.boxes()[3].reshape(2, 2).mean(axis=0)
    user.stroke(user.layer("panels"), middle)
    assert highlighted(user) == ([3], [3], [3])
    user.viewer.reset_view()
    user.sort_by("Pixels")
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
    assert user.layer("clusters").opacity < 0.7, "the anatomy shows through again"


def test_merge_name_and_isolate_can_be_undone(returning):
    user, explore, before = returning, returning.panel.explore, returning.session.result.labels
    user.click_pixel(inner_pixel(before, 1))
    user.click_pixel(inner_pixel(before, 3), keys=SHIFT)
    user.click(explore.clusters.join)
    (label,) = user.session.exploration.selected
    np.testing.assert_array_equal(user.layer("clusters").data == label, np.isin(before, [1, 3]))
    user.name(label, "<b>tectum")
    assert user.layer("clusters").features.set_index("index")["name"][label] == "<b>tectum"
    user.click(explore.clusters.isolate)
    assert np.flatnonzero(user.opacities()).tolist() == [label - 1]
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
    user.show("Confidence")
    user.choose(user.control("signal"), "z-score")
    assert stale.isVisible()
    user.choose(user.control("signal"), "raw")
    assert not stale.isVisible()
    named = int(first.sizes.argmax()) + 1
    user.name(named, "mine")
    user.pick(user.panel.explore.more, "Keep")
    user.type("threshold", "85%")
    user.click(stale.button)
    second = user.session.result
    assert not stale.isVisible()
    assert (user.layer("clusters"), layer.name) == (layer, "renamed")
    np.testing.assert_array_equal(layer.data, second.labels)
    np.testing.assert_array_equal(user.layer("confidence").data, second.confidence)
    (kept,) = (one for one in user.viewer.layers if "fish one: " in one.name and one not in earlier)
    np.testing.assert_array_equal(kept.data, first.labels)
    user.choose(user.panel.movie.source, kept.name)
    assert user.session.result.names[named - 1] == "mine"
    np.testing.assert_array_equal(user.layer("clusters").data, first.labels)
    user.click(user.panel.cluster.source)
    assert user.layer("movie")
    user.show("Map + mean")


def test_the_settings_repeat_the_model_on_show_for_as_long_as_they_can(returning):
    user, session, curve = returning, returning.session, returning.panel.cluster.count.curve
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


def test_another_criterion_fits_no_mixture_again_even_in_an_edited_mask(returning):
    user, session = returning, returning.session
    session.masking.restrict(np.indices((64, 64))[0] < 40)
    user.run()
    assert sorted(session.runner.curve) == list(range(1, 9))
    user.choose(user.control("criterion"), "ICL")
    user.run()
    assert (session.result.criterion, session.runner.curve) == ("icl", {})
    session.masking.restrict(None)


def test_a_warning_has_a_button_that_applies_its_remedy(returning):
    returning.type("n_basis", "4")
    returning.run()
    banner = returning.warning("basis_too_coarse")
    assert "“Basis functions”" in banner.text.text()
    returning.click(banner.button)
    result = returning.session.result
    assert result.fit.curves.n_basis > 4
    assert "basis_too_coarse" not in [notice.code for notice in result.warnings]


def test_stability_is_shown(returning):
    returning.click(returning.control("stability"))
    returning.run()
    halves = returning.session.result.stability.halves
    assert f"{halves:.2f} between odd and even" in returning.panel.explore.facts.text()


def test_doubtful_clusters_sort_first_and_can_be_hidden(returning):
    user = returning
    user.set_count(30)
    scores = user.session.result.reproducibility
    trusted = [*np.flatnonzero(scores >= 0.7) + 1]
    assert 0 < len(trusted) < 30
    user.sort_by("Repeats")
    assert [*user.column("Repeats").values()] == [f"{score:.2f}" for score in np.sort(scores)]
    user.session.exploration.select([scores.argmin() + 1])
    user.click(user.warning("unstable").button)
    assert user.panel.explore.doubtful.isChecked()
    assert sorted(user.column("#")) == [*np.flatnonzero(user.opacities()) + 1] == trusted
    assert user.panel.explore.remark.text() == f"30 clusters, {30 - len(trusted)} hidden"
    assert set(user.tab("Raster").clusters) == set(trusted)
    user.tab("Traces")


def test_the_map_fills_the_canvas_and_deleted_layers_come_back(returning):
    user, viewer = returning, returning.viewer
    with viewer.layers.batched_update():
        for role in ("clusters", "mean", "panels"):
            viewer.layers.remove(user.layer(role))
    user.click(user.panel.explore.missing.button)
    layer = user.layer("clusters")
    np.testing.assert_array_equal(layer.data, user.session.result.labels)
    assert user.layer("mean").visible
    assert not user.panel.explore.missing.isVisible()
    assert user.on_screen(layer) and user.on_screen(user.layer("panels"))  # noqa: PT018
    user.show("Map alone")
    top, bottom = (user.on_canvas(layer, (row, 0)).y() for row in (-0.5, 63.5))
    assert 0.9 < (bottom - top) / user.canvas.height() <= 1
    user.show("Mean functions alone")
    panels = user.layer("panels")
    left, right = (user.on_canvas(panels, (0, x)).x() for x in (0, panels.data.shape[1]))
    assert panels.visible
    assert 0 <= left < right - 600
    user.show("Map + mean")
    assert user.panel.plots.tabs.isVisible()


def test_many_clusters_are_paged_beside_the_map_and_warnings_hide_nothing(returning):
    user, panels = returning, returning.panel.result_layers.panels
    user.set_count(40)
    user.panel.cluster.notices.show_notices([Notice(f"w{k}", "words " * 70) for k in range(3)])
    user.wait()
    explore = user.panel.explore
    assert all(map(user.in_sight, (explore.clusters.table, explore.undo, user.panel.export.files)))
    layer, seen = user.layer("panels"), []
    for _ in range(panels.pages):
        assert user.on_screen(layer) and user.on_screen(user.layer("clusters"))  # noqa: PT018
        top, left, bottom, right = next(iter(panels.boxes().values()))
        size = user.on_canvas(layer, (bottom, right)) - user.on_canvas(layer, (top, left))
        assert (size.x() >= 120, size.y() >= 50) == (True, True)
        seen += panels.boxes()
        user.stroke(layer, (top / 4, right / 2))
    assert seen == list(range(1, 41))
    user.click(*user.cell(40))
    assert 40 in panels.boxes()


def test_the_plots_and_figures_follow_the_theme(returning):
    def brightness():
        plots = returning.panel.cluster.count.curve, returning.panel.plots.tabs.plot
        papers = [plot.surface.backgroundBrush().color().lightness() for plot in plots]
        return np.array([*papers, returning.layer("panels").data[0, 0].mean()])

    assert (brightness() < 128).all()
    returning.viewer.theme = "light"
    returning.wait()
    assert (brightness() > 128).all()


def test_the_map_is_still_drawn_after_the_count_falls_below_256(returning):
    user = returning
    user.session.edit(clusters="1:4", n_clusters=256)
    user.run()
    user.viewer.screenshot(canvas_only=True, flash=False)
    user.set_count(3)
    layer, labels = user.layer("clusters"), user.session.result.labels
    layer.opacity = 1
    picture = user.viewer.screenshot(canvas_only=True, flash=False)
    layer.opacity = 0.6
    for label, color in enumerate(cluster_colors(user.session.result), 1):
        at = user.on_canvas(layer, inner_pixel(labels, label)) * user.canvas.devicePixelRatioF()
        np.testing.assert_allclose(picture[int(at.y()), int(at.x()), :3], color, atol=2)
