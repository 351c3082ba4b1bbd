import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from zclust.figures.marks import Band, Bundle, Dots, Line, Picture
from zclust.figures.matplotlib_figure import figure_of
from zclust.figures.page import Page
from zclust.figures.painting import coverage, pixels
from zclust.figures.png import png_of
from zclust.figures.ticks import padded, ticks


@settings(derandomize=True, deadline=None, database=None)
@given(st.floats(-1e9, 1e9), st.floats(0, 1e9), st.integers(2, 6))
def test_ticks_say_where_they_are(low, length, count):
    low, high = padded(round(low, 12), round(low + length, 12))
    found = ticks((low, high), count)
    assert 2 <= len(found) <= 2.5 * (count + 1)
    for place, text in found.items():
        value = float(text.replace("−", "-").replace("k", "e3").replace("M", "e6"))
        assert (value - place) / (high - low) == pytest.approx(0, abs=1e-4)
        assert -1e-4 <= (place - low) / (high - low) <= 1 + 1e-4


def test_a_level_line_covers_its_width():
    found = coverage(np.array([0.0, 6.0]), np.full((1, 2), 2.25), (5, 6), 1)
    np.testing.assert_allclose(found.T, [[0, 0.25, 0.75, 0, 0]] * 6, atol=1e-6)


def test_a_spike_between_two_columns_is_not_lost():
    y = np.full((2, 1000), 9.0)
    y[0, 537] = 1
    found = coverage(np.linspace(0, 10, 1000), y, (10, 10), 1)
    assert np.flatnonzero(found[1]).tolist() == [5]


def test_a_strip_joins_overlaps_keeps_instants_and_stays_in_its_box():
    page = Page(120, 10)
    spans = np.array([[8, 12], [1, 4], [2, 3], [6, 6]])
    page.strip({"#000000": spans}, (0, 10), (0, 0, 100, 10))
    row = pixels(page, 144)[10, :, 0]
    assert np.flatnonzero(np.diff(row < 128)).tolist() == [19, 79, 119, 120, 159, 199]
    assert row[30] == row[50]


X = np.linspace(0, 10, 200)
WAVES = np.sin(X + np.arange(5)[:, None] / 3)
SHAPES = {
    "line": Line(X, np.sin(X**2), "#000000", width=1),
    "gap": Line(X, np.where(abs(X - 5) < 1, np.nan, WAVES[0]), "#aa0000"),
    "few points": Line(np.array([1, 2, 9]), np.array([0, 1, -1]), "#000000"),
    "bundle": Bundle(X, WAVES, "#0077dd", 0.5),
    "band": Band(X, WAVES[::4], "#00aa00", 0.3),
    "dots": Dots(X[5::20], WAVES[0, 5::20], "#000000", diameter=4),
}


@pytest.mark.parametrize("name", [*SHAPES, "picture", "text", "axes"])
def test_pixels_look_like_matplotlib_s(name):
    page = Page(144, 72)
    counts = (4, 3) if name == "axes" else (0, 0)
    plot = page.add_plot((24, 6, 138, 54), (0, 10), (-1.2, 1.2), counts)
    if name == "picture":
        page.put(Picture((6, 0, 36, 48), np.uint8([[[255, 0, 0], [0, 0, 0]], [[0, 0, 255]] * 2])))
    elif name == "text":
        page.label("Time 12", 100, 20, 9, "right")
        page.label("ΔF/F (%)", 20, 40, 9, turned=True)
    elif name != "axes":
        plot.shapes.append(SHAPES[name])
    figure = figure_of(page)
    figure.set_dpi(300)
    (canvas := FigureCanvasAgg(figure)).draw()
    ours, theirs = (
        (255 - image[..., :3]).reshape(20, 15, 40, 15, 3).mean(axis=(1, 3)).ravel()
        for image in (pixels(page, 300), np.asarray(canvas.buffer_rgba()))
    )
    assert np.corrcoef(ours, theirs)[0, 1] > (0.85 if name == "axes" else 0.95)
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.2)


def test_pillow_reads_our_png():
    rgb = np.random.default_rng(0).integers(256, size=(7, 5, 3), dtype=np.uint8)
    np.testing.assert_array_equal(Image.open(io.BytesIO(png_of(rgb, 300))), rgb)
