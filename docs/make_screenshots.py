"""Make the pictures of the window in docs/images, on a laptop's screen.

python scripts/display.py virtual python docs/make_screenshots.py FOLDER

docs/recordings.md describes the folder. The study is simulated.
"""

import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
from napari import settings
from PIL import Image

from zclust.plugin.model.masking import PAINT_OUT
from zclust.simulation import simulate_study

DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(DOCS.parent))
from tests.plugin.driver import User  # noqa: E402


def save(user, name, *, whole=False):
    """Save the window, or only its canvas and the panel."""
    for _ in range(3):  # A change of layout can start another drawing.
        user.rest(0.2)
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


def one_movie(user, movie, scratch):
    panel = user.panel
    user.drop(movie)
    user.click(panel.mask_section.brushes[PAINT_OUT])
    user.layer("paint").brush_size = 6
    user.stroke(user.layer("paint"), (74, 1), (74, 6), (74, 11))
    save(user, "mask")
    user.click(panel.mask_section.clear)
    user.viewer.layers.remove(user.layer("paint"))

    user.run()
    save(user, "workbench", whole=True)

    events = scratch / "events.csv"
    rows = "".join(f"{onset},10,stimulus\n" for onset in range(10, 240, 20))
    events.write_text(f"onset (frames),duration (frames),name\n{rows}", encoding="utf-8")
    user.drop(events)
    user.sort_by("Peak")
    user.sort_by("Peak")
    user.show("Peak")
    user.tab("Event averages")
    save(user, "responses")
    user.tab("Traces")
    panel.explore.clusters.table.rows.sorting = "", False


def cells(user, movie):
    user.drop(movie)
    user.choose(user.control("preset"), "Single cells")
    user.run()
    user.panel.explore.tabs.setCurrentIndex(1)
    result = user.session.result
    central = np.abs(result.cell_positions / result.labels.shape - 0.5).max(axis=1) < 0.3
    user.click(*user.cell(int(np.nanargmax(result.cell_transients.size * central)) + 1))
    save(user, "correcting")
    user.panel.explore.tabs.setCurrentIndex(0)
    user.choose(user.control("preset"), "Regions")


def study(user, scratch):
    user.drop(simulate_study(scratch / "simulated", animals=4))
    user.click(user.panel.study.dialog.run, wait=False)
    user.wait(seconds=600)
    save(user, "stepping")


def main(folder):
    settings.get_settings()._config_path = None  # The window's size is not to become a preference.
    viewer = napari.Viewer(title="zclust")
    viewer.theme = "dark"
    viewer.window.resize(1366, 768)
    user = User(viewer)
    user.paints_while_waiting = False
    user.session.confirm = lambda _: True
    with tempfile.TemporaryDirectory() as scratch:
        one_movie(user, folder / "zebrafish.tif", Path(scratch))
        cells(user, folder / "cortex_cells.tif")
        study(user, Path(scratch))
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
