import dataclasses
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import zclust
from tests.figures.conftest import changed
from zclust.figures import fonts, gallery, maps, painting
from zclust.figures.criterion_curve import criterion_curve
from zclust.figures.gallery import PRINT_DPI
from zclust.figures.marks import Band, Bundle, Dots, Line, Picture, Rectangles, Text
from zclust.figures.matplotlib_figure import figure_of
from zclust.figures.overview import overview, overview_figure
from zclust.figures.page import Page, Plot
from zclust.figures.painting import pixels
from zclust.figures.palette import cluster_colors
from zclust.figures.panels import render_panels
from zclust.figures.style import p_text
from zclust.progress import Cancelled


def every(kind, page):
    """Return marks in the coordinates of the page."""
    return [mark for mark in page.marks() if isinstance(mark, kind)]


def plots(page):
    return [item for item in page.items if isinstance(item, Plot)]


def shapes(kind, *chosen):
    """Return shapes in the coordinates of their data."""
    return [shape for plot in chosen for shape in plot.shapes if isinstance(shape, kind)]


def texts(page):
    return [label.text for label in every(Text, page)]


def regridded(result, **changes):
    grid = dataclasses.replace(result.fit.grid, **changes)
    return changed(result, grid=grid)


def test_each_panel_shows_its_cluster_on_the_scale_of_its_ticks(result):
    page, cells = gallery.mean_function_grid(result)
    assert {"Time (s)", "Intensity (a.u.)"} <= set(texts(page))
    lines = [line.y for line in shapes(Line, *plots(page))]
    np.testing.assert_array_equal(lines[::2], result.traces)
    np.testing.assert_array_equal(lines[1::2], result.mean_functions)
    for members, drawn, size, (left, top, _, bottom) in zip(
        shapes(Bundle, *plots(page)), every(Bundle, page), result.sizes, cells.values(), strict=True
    ):
        assert len(members.y) == min(100, size)
        assert top < drawn.y.min() < drawn.y.max() < bottom
        to_points = np.polynomial.Polynomial.fit(members.y[0], drawn.y[0], 1)
        numbers = [
            each
            for each in every(Text, page)
            if left < each.x < drawn.x[0] - 2 and top + 10 < each.y < bottom - 1
        ]
        assert len(numbers) >= 2
        for each in numbers:
            assert each.y - 2.2 == pytest.approx(to_points(float(each.text)), abs=0.1)


def test_panels_fill_a_page_of_the_size_and_order_asked_for(result):
    panels = render_panels(result, dpi=144, labels=[3, 1, 2], grid=(2, 2), size=(180, 100))
    assert panels.rgb.shape == (200, 360, 3)
    places = (60, 100), (60, 270), (130, 100), (130, 270)
    assert [panels.cluster_at(*place) for place in places] == [3, 1, 2, 0]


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
    curve, _, *dots = shapes(Dots, plots(page)[0])
    assert sorted(dot.x[0] for dot in dots) == [2, curve.x[curve.y.argmin()]]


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
    assert np.ptp(every(Rectangles, page)[0].x) / across * width == pytest.approx(length)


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


@pytest.mark.parametrize("name", ["mean_functions", "background", "raster", "overview"])
def test_events_are_shaded_where_they_happened(cells, name):
    page = gallery.FIGURES[name].draw(cells)
    assert {"puff", "tone"} <= set(texts(page))
    plot = plots(page)[0]
    row = pixels(page, 144)[int(2 * plot.box[1]) + 1]
    during, between = (row[int(2 * plot.x_place(time))] for time in (41, 48))
    assert during[0] > during[2] + 20
    assert between.tolist() == [255, 255, 255]


def test_averages_are_in_per_cent_on_one_scale_with_their_standard_errors(cells):
    panels = plots(gallery.FIGURES["event_averages"].draw(cells))
    assert len({panel.y_limits for panel in panels}) == 1
    bands = iter(shapes(Band, *panels))
    for row in range(cells.n_clusters):
        for average in cells.full_rate_averages.values():
            band = next(bands)
            np.testing.assert_allclose(band.x, average.times)
            np.testing.assert_allclose(band.y[1], 100 * (average.mean + average.sem)[row])


def test_the_overview_s_traces_share_the_scale_of_its_bar(cells):
    page = overview(cells, [2, 1])
    (length,) = (float(text.split("%")[0]) for text in texts(page) if text.endswith("% ΔF/F"))
    per_cent = np.ptp(every(Rectangles, page)[-1].y) / length
    lines = every(Line, page)[:2]
    for line, dff in zip(lines, cells.full_rate.dff[[1, 0]], strict=True):
        assert np.isnan(line.y).sum() == 1  # the blank frame
        heights = -line.y[np.isfinite(line.y)]
        np.testing.assert_allclose(heights - heights[0], 100 * per_cent * (dff - dff[0]), atol=1e-3)
    assert np.nanmax(lines[0].y) < np.nanmin(lines[1].y)
    with pytest.raises(zclust.SettingsError, match="no cluster 99"):
        overview(cells, [99])


def test_the_anatomy_shows_through_the_overview_s_map(cells):
    picture = every(Picture, overview(cells))[0].rgb
    zoom = len(picture) // 64
    rows, columns = np.nonzero(cells.labels == 1)
    inside = picture[zoom // 2 :: zoom, zoom // 2 :: zoom][rows, columns].sum(axis=1)
    assert np.corrcoef(inside, cells.fit.pixels.images["mean"][rows, columns])[0, 1] > 0.8


def test_a_notebook_gets_a_figure_with_axes(cells):
    figure = overview_figure(cells, [1, 2])
    assert [len(axes.lines) for axes in figure.axes] == [0, 0, 2, 2, 2]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_stimulus_figure_has_names_and_corrected_p_values(cells):
    best = cells.responses["puff"]
    first = int(np.abs(best.r).argmax())
    words = texts(gallery.FIGURES["stimulus"].draw(cells.with_name(first + 1, "touch")))
    at = words.index(f"{first + 1}: touch")
    assert (words[at + 1], words[at + 3]) == (
        f"{best.r[first]:.2f}",
        p_text(best.p_adjusted[first]),
    )
    assert {f"{p:.3f}" for p in best.p_adjusted if p >= 0.001} <= set(words)


def test_the_response_map_gives_each_cell_its_peak_on_one_scale(cells):
    puff, bar, tone = every(Picture, gallery.FIGURES["response_map"].draw(cells))
    most = max(np.abs(each.peak).max() for each in cells.cell_event_responses.values())
    for picture, found in zip((puff, tone), cells.cell_event_responses.values(), strict=True):
        for cell, peak in enumerate(found.peak, 1):
            (color,) = np.unique(picture.rgb[cells.cells == cell], axis=0)
            step = np.abs(bar.rgb[:, 0].astype(int) - color).sum(axis=1).argmin()
            assert 1 - step / 127.5 == pytest.approx(peak / most, abs=0.02)


def test_png_figures_need_no_matplotlib():
    code = "import sys, zclust.figures.gallery; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_many_clusters_are_numbered_on_the_map(result):
    many = result.with_n_clusters(40)
    page = maps.cluster_map(many)
    left, top, right, bottom = every(Picture, page)[0].box
    numbers = [label for label in every(Text, page) if label.y < bottom]
    assert len(numbers) > 10
    for label in numbers:
        x, y = label.x, label.y
        row, column = (y - 2 - top) / (bottom - top), (x - left) / (right - left)
        assert many.labels[int(64 * row), int(64 * column)] in (0, int(label.text))


def test_an_installed_font_supplies_the_letters_that_the_default_lacks(result, monkeypatch):
    letter = "\N{CIRCLED LATIN CAPITAL LETTER A}"
    other = str(Path(mpl.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf"))
    images = []
    for name, installed in ("□", []), (letter, []), (letter, [other]):
        monkeypatch.setattr(fonts, "_installed", installed.copy)
        fonts._file_with.cache_clear()
        painting._lettering.cache_clear()
        images.append(pixels(maps.cluster_map(result.with_name(1, name)), 100))
    page = Page(20, 20)
    page.label(letter, 10, 10)
    families = figure_of(page).texts[0].get_family()
    fonts._file_with.cache_clear()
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
    assert {"1: $x^$ <b>&視", "20 µm"} <= set(words)
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()
