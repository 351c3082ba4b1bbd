import dataclasses
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch, Polygon, Rectangle
from PIL import Image

import zclust
from zclust.figures import fonts, gallery, maps
from zclust.figures.artists import Bundle, Label, Picture
from zclust.figures.criterion_curve import criterion_curve
from zclust.figures.gallery import PRINT_DPI
from zclust.figures.palette import cluster_colors
from zclust.figures.panels import render_panels
from zclust.figures.rendering import pixels
from zclust.progress import Cancelled


def every(kind, page):
    return [artist for artist in page.artists if isinstance(artist, kind)]


def texts(page):
    return [label.text for label in every(Label, page)]


def regridded(result, **changes):
    grid = dataclasses.replace(result.fit.grid, **changes)
    return zclust.Result(dataclasses.replace(result.fit, grid=grid), result.settings)


def test_each_panel_shows_its_cluster_on_the_scale_of_its_ticks(result):
    page, cells = gallery.mean_function_grid(result)
    assert {"Time (s)", "Intensity (a.u.)"} <= set(texts(page))
    lines = every(Line2D, page)
    np.testing.assert_array_equal([line.get_ydata() for line in lines[::2]], result.traces)
    np.testing.assert_array_equal([line.get_ydata() for line in lines[1::2]], result.mean_functions)
    for members, size, (left, top, _, bottom) in zip(
        every(Bundle, page), result.sizes, cells.values(), strict=True
    ):
        assert len(members.y) == min(100, size)
        to_points = members.get_transform() - page.points
        ends = to_points.transform([(0, members.y.max()), (0, members.y.min())])
        assert top < ends[0, 1] < ends[1, 1] < bottom
        numbers = [
            each
            for each in every(Label, page)
            if left < each.start[0] < ends[0, 0] - 4 and top + 10 < each.start[1] < bottom - 1
        ]
        assert len(numbers) >= 2
        for each in numbers:
            height = to_points.transform((0, float(each.text)))[1]
            assert each.start[1] - 2.2 == pytest.approx(height, abs=0.1)


@pytest.mark.parametrize("dark", [False, True])
def test_a_click_finds_the_cluster_of_that_colour(result, dark):
    panels = render_panels(result, dark=dark, dpi=100)
    assert (panels.rgb[0, 0].mean() < 128) == dark
    for label, color in enumerate(cluster_colors(result), 1):
        places = np.argwhere((panels.rgb == color).all(axis=-1))
        assert {panels.cluster_at(*place) for place in places} == {label}
    assert panels.cluster_at(0, 0) == 0


def test_drawing_can_be_cancelled(result):
    def cancel(*_):
        raise Cancelled

    with pytest.raises(Cancelled):
        render_panels(result, progress=cancel)


def test_threads_draw_the_same_and_leave_the_user_s_style_alone(result):
    expected = render_panels(result, dpi=30).rgb
    with mpl.rc_context({"lines.linewidth": 9, "text.usetex": True}), ThreadPoolExecutor(3) as pool:
        drawn = list(pool.map(lambda _: render_panels(result, dpi=30).rgb, range(3)))
        assert mpl.rcParams["lines.linewidth"] == 9
    np.testing.assert_array_equal(drawn, [expected] * 3)


def test_the_criterion_marks_its_lowest_point_and_the_model_in_use(result):
    page = criterion_curve(result.with_g(2))
    assert {f"Chosen: g = {result.g}", "In use: g = 2"} <= set(texts(page))
    _, curve, *dots = (line.get_xydata() for line in page.axes[0].lines)
    assert sorted(dot[0].tolist() for dot in dots) == curve[[1, curve[:, 1].argmin()]].tolist()


@pytest.mark.parametrize(
    ("pixel_size", "unit", "width"), [((3.0, 1.5), "µm", 3.0), (None, "pixels", 2)]
)
def test_the_scale_bar_and_the_proportions_are_true(result, pixel_size, unit, width):
    page = maps.mean_map(regridded(result, pixel_size=pixel_size, bin=2))
    picture = every(Picture, page)[0]
    left, top, right, bottom = picture.box
    across, down = (right - left) / picture.rgb.shape[1], (bottom - top) / picture.rgb.shape[0]
    assert down / across == pytest.approx(2 if pixel_size else 1)
    (length,) = (float(text.split()[0]) for text in texts(page) if text.endswith(unit))
    assert every(Rectangle, page)[0].get_width() / across * width == pytest.approx(length)


def test_a_volume_shows_every_voxel_in_its_colour():
    movie = zclust.simulate(frames=40, size=32, planes=3, assemblies=3).movie
    result = zclust.analyze(movie, zclust.Settings(clusters=3, n_basis=6, plane_spacing=5))
    page = maps.cluster_map(result)
    assert "Plane 2 (10 µm)" in texts(page)
    for picture, labels in zip(every(Picture, page), result.labels, strict=True):
        for label, color in enumerate(cluster_colors(result), 1):
            np.testing.assert_array_equal((picture.rgb == color).all(axis=-1), labels == label)


def test_a_single_model_of_a_few_pixels_can_be_drawn(simulation):
    movie = simulation.movie[:6, 30:31, 8:56]
    result = zclust.analyze(movie, zclust.Settings(clusters=1, n_basis=4, threshold="0%"))
    for name, entry in gallery.FIGURES.items():
        if entry.applies(result):
            assert (
                len(Image.open(io.BytesIO(gallery.png(result, name).content)).getcolors(2**24)) > 9
            )


@pytest.mark.parametrize("name", ["mean_functions", "background", "raster"])
def test_events_are_shaded_where_they_happened(cells, name):
    page = gallery.FIGURES[name].draw(cells)
    assert {"puff", "tone"} <= set(texts(page))
    image = pixels(page, 144)
    plot = page.axes[0].transData if page.axes else every(Bundle, page)[0].get_transform()
    top = page.findobj(PathPatch)[0].get_window_extent().y1
    row = image[len(image) - int(top) + 2]
    during, between = (row[int(plot.transform((time, 0))[0])] for time in (41, 48))
    assert during[0] > during[2] + 20
    assert between.tolist() == [255, 255, 255]


def test_each_average_is_drawn_with_its_standard_error(cells):
    bands = iter(every(Polygon, gallery.FIGURES["event_averages"].draw(cells)))
    for row in range(cells.n_clusters):
        for average in cells.event_averages.values():
            upper = next(bands).get_xy()[: len(average.times)]
            np.testing.assert_allclose(upper.T, [average.times, (average.mean + average.sem)[row]])


def test_many_clusters_are_numbered_on_the_map(result):
    many = result.with_n_clusters(40)
    page = maps.cluster_map(many)
    left, top, right, bottom = every(Picture, page)[0].box
    numbers = [label for label in every(Label, page) if label.start[1] < bottom]
    assert len(numbers) > 10
    for label in numbers:
        x, y = label.start
        row, column = (y - 2 - top) / (bottom - top), (x + 2 - left) / (right - left)
        assert many.labels[int(64 * row), int(64 * column)] in (0, int(label.text))


def test_an_installed_font_supplies_the_letters_that_the_default_lacks(result, monkeypatch):
    letter = "\N{CIRCLED LATIN CAPITAL LETTER A}"
    other = str(Path(mpl.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf"))
    images = []
    for name, installed in ("□", []), (letter, []), (letter, [other]):
        monkeypatch.setattr(fonts, "_installed", installed.copy)
        fonts._family_of.cache_clear()
        images.append(pixels(maps.cluster_map(result.with_name(1, name)), 100))
    families = fonts.font_for(letter, 7).get_family()
    fonts._family_of.cache_clear()
    np.testing.assert_array_equal(images[0], images[1])
    assert (images[1] != images[2]).any()
    assert families == ["DejaVu Sans", "STIXGeneral", "sans-serif"]


def test_a_png_knows_its_size_on_paper(result, monkeypatch):
    monkeypatch.setattr(gallery, "PRINT_DPI", PRINT_DPI)
    undrawn = zclust.Result(result.fit, result.settings)
    image = Image.open(io.BytesIO(gallery.png(undrawn, "clusters").content))
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    assert (image.width, image.mode) == (3.5 * 300, "RGB")


def test_vector_text_is_editable_whatever_the_user_s_style(result, tmp_path):
    named = result.with_name(1, "$x^$ <b>&視\x01")
    with mpl.rc_context({"svg.fonttype": "path", "text.usetex": True, "savefig.bbox": "tight"}):
        before = dict(mpl.rcParams.copy().find_all("svg|text|pdf|savefig"))
        for suffix in "svg", "pdf":
            gallery.write(named, tmp_path / f"a.{suffix}", "clusters")
        assert dict(mpl.rcParams.find_all("svg|text|pdf|savefig")) == before
    words = [node.text for node in ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")]
    assert {"1 $x^$ <b>&視", "20 µm"} <= set(words)
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()
