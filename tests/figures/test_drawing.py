import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg

from zclust.figures.raster import coverage, pixels
from zclust.figures.sheet import Band, Curves, Dot, Plot, Shading, Sheet, Text, padded, ticks
from zclust.figures.style import LIGHT
from zclust.figures.vector import figure_of


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e9, 1e9), st.floats(0, 1e9), st.integers(2, 6))
def test_ticks_say_where_they_are(low, length, count):
    low, high = padded(round(low, 12), round(low + length, 12))
    found = ticks(low, high, count)
    assert 2 <= len(found) <= 2.5 * (count + 1)
    for share, text in found:
        value = float(text.replace("−", "-").replace("k", "e3").replace("M", "e6"))
        assert (value - low) / (high - low) == pytest.approx(share, abs=1e-4)
        assert -1e-4 <= share <= 1 + 1e-4


def test_a_level_line_covers_its_width():
    found = coverage(np.array([2.0, 8.0]), np.full((1, 2), 2.25), (5, 10), 1)
    np.testing.assert_allclose(found[:, 2:8].T, [[0, 0.25, 0.75, 0, 0]] * 6, atol=1e-6)
    assert not found[:, [0, 9]].any()


def test_a_spike_between_two_columns_is_not_lost():
    y = np.full((2, 1000), 9.0)
    y[0, 537] = 1
    found = coverage(np.linspace(0, 10, 1000), y, (10, 10), 1)
    assert np.flatnonzero(found[1]).tolist() == [5]


def test_shading_joins_overlaps_keeps_instants_and_stays_in_its_plot():
    spans = np.array([[8, 12], [1, 4], [2, 3], [6, 6], [-5, -4]])
    found = Plot((0, 0, 100, 10), (0, 10), (0, 1)).shaded(Shading(spans, "#000000", 1))
    assert found.tolist() == [[10, 40], [60, 60.5], [80, 100]]


def test_the_image_matches_matplotlib_s():
    x = np.linspace(0, 10, 200)
    curves = [Curves(x, np.sin(x + np.arange(5)[:, None]), "#0077dd", 1, 0.5)]
    sheet = Sheet(144, 108, LIGHT, dots=[Dot(130, 10, 4, "#ff0000", "#000000")])
    shading = [Shading(np.array([[6, 12], [1, 3], [2, 4]]), "#00aa00", 0.4)]
    bands = [Band(x[50:], np.cos(x[50:]), 1 + np.cos(x[50:]), "#aa0000")]
    plot = Plot((30, 20, 120, 80), (0, 10), (-1.2, 2), curves, shading=shading, bands=bands)
    sheet.add_plot(plot, (3, 3), 7)
    sheet.label_axes(sheet.plots[0].box, "Time (s)", "ΔF/F")
    sheet.images.append(((124, 40, 140, 80), np.uint8([[[255, 0, 0]], [[0, 0, 255]]])))
    sheet.texts.append(Text("Title", 30, 10, 7, "l"))
    canvas = FigureCanvasAgg(figure_of(sheet))
    canvas.figure.set_dpi(300)
    canvas.draw()
    ours, theirs = (
        (255 - np.asarray(image)[..., :3]).reshape(45, 10, 60, 10, 3).mean(axis=(1, 3))
        for image in (pixels(sheet, 300), canvas.buffer_rgba())
    )
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.98
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.15)  # Slopes are drawn a little bolder.
