import tests.plugin.needs  # noqa: F401

# isort: split
import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline

from tests.plugin.driver import inner_pixel
from zclust.plugin.widgets.dock.raster import even_columns


def drawn(plot):
    return {curve.name: curve.values for curve in plot.curves}


def test_a_click_shows_the_pixel_with_a_cursor_tied_to_the_movie(returning, simulation):
    user, traces, result = returning, returning.tab("Traces"), returning.session.result
    np.testing.assert_array_equal(drawn(traces)["background"], result.background)
    index = inner_pixel(result.labels, 2)
    user.click_pixel(index)
    curves = drawn(traces)
    raw, times = simulation.movie[:, *index].astype(float), 0.5 * np.arange(100)
    knots = np.r_[[0] * 3, np.linspace(0, 49.5, 18), [49.5] * 3]
    np.testing.assert_allclose(curves["pixel"], raw)
    fitted = make_lsq_spline(times, raw, knots)(times)
    np.testing.assert_allclose(curves["its fit"], fitted, rtol=1e-4)
    np.testing.assert_allclose(curves["cluster 2"], result.traces[1])
    user.viewer.dims.set_current_step(0, 20)
    assert traces.time_cursor.value() == 10
    assert not user.layer("mean").visible
    traces.box.setXRange(30, 40, padding=0)
    user.click(traces.surface.viewport(), traces.point(35, curves["pixel"].mean()))
    assert user.viewer.dims.current_step[0] == 70
    raster = user.tab("Raster")
    assert raster.box.viewRange()[0] == pytest.approx([30, 40])
    assert set(raster.clusters) == {2}


def test_a_table_dropped_after_a_run_gives_responses_with_no_new_fit(
    returning, simulation, tmp_path
):
    user, before, table = returning, returning.session.result, tmp_path / "events.tsv"
    table.write_text(
        "onset\tduration\ttrial_type\n10\t2\t<b>光\n30\t2\t<b>光\n20\t0\ttap\n", "utf-8"
    )
    user.name(1, "mine")
    user.drop(table, on=user.canvas.parent().parent())
    result = user.session.result
    assert result.fit.curves.coefficients is before.fit.curves.coefficients
    assert (result.names[0], user.session.stale) == ("mine", False)
    user.choose(user.panel.explore.topic, "Correlation with tap")
    user.sort_by("Best r")
    response = result.responses["tap"]
    assert [*user.column("Best r")] == [*np.argsort(response.r) + 1]
    for heading, values in (
        ("Best r", response.r),
        ("Lag", response.lag),
        ("p", response.p_adjusted),
    ):
        shown = [float(text) for _, text in sorted(user.column(heading).items())]
        assert shown == pytest.approx(values, rel=0.06, abs=0.006 * (heading != "p"))
    for tab in ("Quality", "Raster", "Traces"):
        spans = {one.name: one.spans.tolist() for one in user.tab(tab).shadings}
        assert spans == {"<b>光": [[10, 12], [30, 32]], "tap": [[20, 20]]}
    assert "&lt;b&gt;光" in user.tab("Traces").legend.text()

    user.session.exploration.select([2])
    (curve,) = user.tab("Event averages").curves
    frames = np.add.outer([20, 60], np.rint(2 * curve.times).astype(int))
    trace = simulation.movie[:, result.labels == 2].mean(axis=1)
    trials = 100 * trace[frames.clip(max=99)] / np.percentile(trace, 20)
    trials -= trials[:, curve.times < 0].mean(axis=1, keepdims=True)
    both = frames[1] < 100
    np.testing.assert_allclose(curve.values[both], trials.mean(axis=0)[both], atol=1e-2)
    user.choose(user.panel.explore.topic, "Response to <b>")
    peak = 100 * result.event_responses["<b>光"].peak[1]
    assert user.column("Peak")[2] == f"{peak:+.1f}%"
    user.show("Peak ΔF/F (%): <b>")
    np.testing.assert_allclose(user.layer("response").data[result.labels == 2], peak, 1e-6)
    user.click(user.panel.explore.undo)
    assert (user.session.result.names[0], len(user.session.result.events)) == ("", 3)


def test_closed_plots_come_back(returning):
    user = returning
    user.viewer.window.remove_dock_widget(user.panel.plots.tabs)
    user.session.exploration.select([3])
    user.pick(user.panel.explore.more, "Bring back the plots")
    assert user.panel.plots.tabs.isVisible()
    assert "cluster 3" in drawn(user.panel.plots.tabs.plot)


def test_frames_left_out_are_marked_and_the_rest_are_traced_unbinned(returning, simulation):
    user = returning
    user.session.edit(time_bin=2)
    user.wait()
    user.type("exclude_frames", "40:44")
    assert user.session.masking.summary.grid.excluded == (40, 41, 42, 43)
    user.run()
    (marks,) = user.tab("Quality").shadings
    np.testing.assert_allclose(marks.spans.mean(axis=1), [20, 20.5, 21, 21.5])
    user.session.exploration.select([1])
    plot = user.tab("Traces")
    user.choose(user.panel.plots.tabs.source, "Every frame, raw")
    mean = simulation.movie[:, user.session.result.labels == 1].mean(axis=1)
    np.testing.assert_allclose(drawn(plot)["cluster 1"], np.delete(mean, range(40, 44)), 1e-4)
    user.choose(user.panel.plots.tabs.source, "Every frame, ΔF/F")
    assert np.percentile(drawn(plot)["cluster 1"], 20) == pytest.approx(0, abs=1e-5)


def test_the_raster_leaves_a_gap_for_missing_frames():
    columns, step = even_columns(np.array([1.0, 1.5, 2, 3.5, 4]))
    assert (columns.tolist(), step) == ([0, 1, 2, -1, -1, 3, 4], 0.5)
