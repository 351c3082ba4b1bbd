"""Make the pictures in docs/images from the real window, on the simulated sample.

python scripts/display.py virtual python docs/make_screenshots.py
"""

import sys
import tempfile
from pathlib import Path
from unittest import mock

import napari
from napari import settings
from PIL import Image
from qtpy.QtWidgets import QFileDialog
from scipy.signal import find_peaks

from zclust.plugin.contributions import sample_path
from zclust.plugin.model.masking import PAINT_OUT

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent))
from tests.plugin.driver import User, inner_pixel  # noqa: E402


def save(user, name, *, whole=False):
    """Save the window, or only its canvas and the panel."""
    user.rest(0.5)
    user.wait()
    picture = Image.fromarray(user.viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if not whole:
        corner = user.canvas.mapTo(user.canvas.window(), user.canvas.rect().topLeft())
        picture = picture.crop((corner.x(), corner.y(), picture.width, picture.height - 24))
    keep(picture, name)


def keep(picture, name):
    """Save a picture in 256 colours, to keep it small."""
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    picture.save(DOCS / "images" / f"{name}.png", optimize=True)


def save_figure(user):
    """Export as the tutorial does, and keep the map."""
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch.object(QFileDialog, "getExistingDirectory", return_value=folder):
            user.click(user.panel.export.files)
        with Image.open(Path(folder, "figures", "clusters.png")) as figure:
            picture = figure.convert("RGB")
    picture.thumbnail((700, 700))
    keep(picture, "figure")
    user.panel.status.clear()


def events_table(result, path):
    """The sample has no stimulus, so make up one that precedes the first cluster's transients."""
    peaks, _ = find_peaks(result.traces[0], prominence=1)
    rows = "".join(f"{onset:g},3,made-up flash\n" for onset in result.times[peaks] - 5)
    path.write_text(f"onset,duration,name\n{rows}", encoding="utf-8")
    return path


def main():
    settings.get_settings()._config_path = None  # The window's size is not to become a preference.
    viewer = napari.Viewer(title="zclust")
    viewer.theme = "dark"
    viewer.window.resize(1366, 800)
    user = User(viewer)
    panel = user.panel

    user.drop(sample_path())
    user.click(panel.mask_section.brushes[PAINT_OUT])
    user.layer("paint").brush_size = 14
    user.stroke(user.layer("paint"), (116, 54), (116, 64), (116, 74))
    viewer.layers.selection.active = user.layer("movie")
    save(user, "mask")
    user.click(panel.mask_section.clear)
    viewer.layers.remove(user.layer("paint"))

    user.run()
    user.click_pixel(inner_pixel(user.session.result.labels, 3))
    user.name(3, "my name")
    save(user, "explore")
    user.click(panel.explore.undo)
    user.session.exploration.select([])

    viewer.window.resize(1600, 900)
    user.rest(0.5)
    panel.result_layers.panels.frame()
    save(user, "workbench", whole=True)
    save_figure(user)

    viewer.window.resize(1366, 800)
    user.rest(0.5)
    panel.result_layers.panels.frame()
    with tempfile.TemporaryDirectory() as folder:
        user.drop(events_table(user.session.result, Path(folder) / "events.csv"))
    user.sort_by("Best r")
    user.sort_by("Best r")
    user.tab("Event averages")
    save(user, "responses")
    viewer.close()


if __name__ == "__main__":
    main()
