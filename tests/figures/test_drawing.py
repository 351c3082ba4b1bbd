import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from zclust.figures.artists import Bundle, Picture, coverage
from zclust.figures.page import Page
from zclust.figures.rendering import pixels, styled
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
    page.strip({"black": spans}, (0, 10), (0, 0, 100, 10))
    row = pixels(page, 144)[10, :, 0]
    assert np.flatnonzero(np.diff(row < 128)).tolist() == [19, 79, 119, 120, 159, 199]
    assert row[30] == row[50]


def test_our_artists_look_like_matplotlib_s():
    x = np.linspace(10, 110, 200)
    y = 50 + 15 * np.sin(x / 10 + np.arange(5)[:, None] / 3) + x / 10
    image = np.uint8([[[255, 0, 0], [0, 0, 0]], [[0, 0, 255], [0, 255, 0]]])
    with styled():
        ours, theirs = Page(144, 108), Page(144, 108)
        ours.put(Bundle(x, y, "#0077dd", 0.35, 0.5))
        lines = [np.c_[x, row] for row in y]
        theirs.put(LineCollection(lines, color="#0077dd", lw=0.35, alpha=0.5))
        ours.put(Picture((126, 0, 144, 27), image))
        theirs.add_axes((0.875, 0.75, 0.125, 0.25)).imshow(image, aspect="auto").axes.axis("off")
        ours.label("Time 12", 100, 100, 7, "right")
        place = {"transform": theirs.points, "size": 7, "ha": "right"}
        theirs.add_artist(Text(100, 102.5, "Time 12", **place))
        inks = [
            (255 - pixels(page, 300)).reshape(45, 10, 60, 10, 3).mean(axis=(1, 3))
            for page in (ours, theirs)
        ]
    for part in np.s_[:12], np.s_[12:36], np.s_[36:]:
        assert np.corrcoef(*(ink[part].ravel() for ink in inks))[0, 1] > 0.95
