import dataclasses
import io
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import zclust
from zclust.figures import fonts, gallery, maps
from zclust.figures.criterion import criterion_sheet, render_criterion
from zclust.figures.palette import cluster_colors
from zclust.figures.panels import panel_sheet, render_panels
from zclust.figures.raster import pixels
from zclust.figures.vector import figure_of
from zclust.progress import Cancelled


def texts(sheet):
    return [text.text for text in sheet.texts]


def regridded(result, **changes):
    grid = dataclasses.replace(result.fit.grid, **changes)
    return zclust.Result(dataclasses.replace(result.fit, grid=grid), result.settings)


def test_each_panel_shows_its_cluster(result):
    sheet = panel_sheet(result)
    assert {"Time (s)", "Intensity (a.u.)"} <= set(texts(sheet))
    for plot, trace, mean, size in zip(
        sheet.plots, result.traces, result.mean_functions, result.sizes, strict=True
    ):
        members, under, over = plot.curves
        assert (len(members.y), over.color) == (min(100, size), "#000000")
        np.testing.assert_array_equal([*under.y, *over.y], [trace, mean])
        assert all(plot.y_limits[0] < c.y.min() < c.y.max() < plot.y_limits[1] for c in plot.curves)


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


def test_the_criterion_marks_its_lowest_point_and_the_model_in_use(result):
    sheet = criterion_sheet(result.with_g(2))
    assert {f"Chosen: g = {result.g}", "In use: g = 2"} <= set(texts(sheet))
    plot = sheet.plots[0]
    lowest = plot.place(result.g, plot.curves[0].y.min())
    assert any(dot.color == dot.edge and (dot.x, dot.y) == lowest for dot in sheet.dots)
    assert render_criterion(result, dark=True)[0, 0].max() < 128


@pytest.mark.parametrize(
    ("pixel_size", "unit", "width"), [((3.0, 1.5), "µm", 3.0), (None, "pixels", 2)]
)
def test_the_scale_bar_and_the_proportions_are_true(result, pixel_size, unit, width):
    sheet = maps.mean_map(regridded(result, pixel_size=pixel_size, bin=2))
    (left, top, right, bottom), image = sheet.images[0]
    across, down = (right - left) / image.shape[1], (bottom - top) / image.shape[0]
    assert down / across == pytest.approx(2 if pixel_size else 1)
    (length,) = (float(text.split()[0]) for text in texts(sheet) if text.endswith(unit))
    start, _, end, _ = sheet.patches[0][0]
    assert (end - start) / across * width == pytest.approx(length)


def test_a_volume_shows_every_voxel_in_its_colour():
    movie = zclust.simulate(frames=40, size=32, planes=3, assemblies=3).movie
    result = zclust.analyze(movie, zclust.Settings(clusters=3, n_basis=6, plane_spacing=5))
    sheet = maps.cluster_map(result)
    assert "Plane 2 (10 µm)" in texts(sheet)
    for (_, image), labels in zip(sheet.images, result.labels, strict=True):
        for label, color in enumerate(cluster_colors(result), 1):
            np.testing.assert_array_equal((image == color).all(axis=-1), labels == label)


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
    sheet = gallery.FIGURES[name].draw(cells)
    assert {"puff", "tone"} <= set(texts(sheet))
    plot, image = sheet.plots[0], pixels(sheet, 144)
    row = image[int(2 * plot.box[1]) + 1]
    during, between = (row[int(2 * plot.place(time, 0)[0])] for time in (41, 48))
    assert during[0] > during[2] + 20
    assert between.tolist() == [255, 255, 255]


def test_each_average_is_drawn_with_its_standard_error(cells):
    for row, plot in enumerate(gallery.FIGURES["event_averages"].draw(cells).plots):
        for band, average in zip(plot.bands, cells.event_averages.values(), strict=True):
            np.testing.assert_allclose(band.high, (average.mean + average.sem)[row])


def test_many_clusters_are_numbered_on_the_map(result):
    many = result.with_n_clusters(40)
    sheet = maps.cluster_map(many)
    (left, top, right, bottom), image = sheet.images[0]
    numbers = [text for text in sheet.texts if text.y < bottom]
    assert len(numbers) > 10
    for text in numbers:
        row = int((text.y - top) / (bottom - top) * image.shape[0])
        column = int((text.x - left) / (right - left) * image.shape[1])
        assert many.labels[row, column] in (0, int(text.text))


def test_an_installed_font_supplies_the_letters_that_the_default_lacks(result, monkeypatch):
    letter = "\N{CIRCLED LATIN CAPITAL LETTER A}"
    other = str(Path(fonts.default_font()).with_name("STIXGeneral.ttf"))
    images = []
    for installed in [], [other]:
        monkeypatch.setattr(fonts, "_installed", installed.copy)
        fonts._font_of.cache_clear()
        images.append(pixels(sheet := maps.cluster_map(result.with_name(1, letter)), 100))
    families = {tuple(text.get_fontfamily()) for text in figure_of(sheet).axes[0].texts}
    fonts._font_of.cache_clear()
    assert (images[0] != images[1]).any()
    assert ("DejaVu Sans", "STIXGeneral", "sans-serif") in families


def test_a_png_knows_its_size_on_paper(result):
    image = Image.open(io.BytesIO(gallery.png(result, "criterion").content))
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    np.testing.assert_array_equal(image, render_criterion(result, dpi=300))
    assert image.width == 3.5 * 300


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
