"""Pages as pixels and as files, from any thread and whatever style the user has set."""

import math
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from imagecodecs import PNG, png_encode
from matplotlib.backends.backend_agg import RendererAgg
from numpy.typing import NDArray

from zclust.figures.page import Page
from zclust.figures.style import FONT_SIZE, RULE_WIDTH, SMALL_SIZE
from zclust.mixture.threads import serial_blas
from zclust.progress import Progress, silent

_MAX_PIXELS = 30e6
_TICKS = {"labelsize": SMALL_SIZE, "major.size": 2, "major.width": RULE_WIDTH, "major.pad": 1.5}
_STYLE: dict[str, Any] = {
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in _TICKS.items()},
    "font.size": FONT_SIZE,
    "axes.facecolor": "none",
    "axes.linewidth": RULE_WIDTH,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1,  # spares the search for a place for the title
    "lines.linewidth": 0.7,
    "lines.markeredgewidth": RULE_WIDTH,
    "text.hinting": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "zclust",
    "pdf.fonttype": 42,
}
_LOCK = threading.Lock()


@contextmanager
def styled() -> Iterator[None]:
    """Set the style in which to make and draw a page. It is global, so threads take turns."""
    defaults: Any = {name: value for name, value in mpl.rcParamsDefault.items() if "." in name}
    # Waking the threads of BLAS for each panel costs more than its product.
    with _LOCK, mpl.rc_context(defaults | _STYLE), serial_blas():
        yield


def pixels(page: Page, dpi: float, progress: Progress = silent) -> NDArray[np.uint8]:
    """Return a page in RGB. A page of very many plots gets a lower ``page.dpi`` than asked for."""
    page.set_dpi(min(dpi, 72 * math.sqrt(_MAX_PIXELS / (page.width * page.height))))
    size = round(page.bbox.width), round(page.bbox.height)
    page.set_size_inches(size[0] / page.dpi, size[1] / page.dpi)
    renderer: Any = RendererAgg(*size, page.dpi)  # type: ignore[no-untyped-call]
    # One by one, where the canvas would draw them all in a call that cannot be cancelled.
    artists = [page.patch, *sorted([*page.artists, *page.axes], key=lambda each: each.zorder)]
    for done, artist in enumerate(artists):
        if done % 16 == 0:
            progress("Drawing", done, len(artists))
        artist.draw(renderer)
    rgba, rgb = np.asarray(renderer.buffer_rgba()), np.empty((*size[::-1], 3), np.uint8)
    for channel in range(3):  # four times as fast as copying all three at once
        rgb[..., channel] = rgba[..., channel]
    return rgb


def png_of(rgb: NDArray[np.uint8], dpi: float) -> bytes:
    """Return a PNG file that knows its size on paper. ``savefig`` encodes four times as slowly."""
    content, header = bytes(png_encode(rgb, level=1, filter=PNG.FILTER.UP)), 33
    chunk = b"pHYs" + struct.pack(">IIB", *[round(dpi / 0.0254)] * 2, 1)
    packed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return content[:header] + packed + content[header:]


def save_vector(page: Page, path: Path) -> None:
    """Write a page as SVG or PDF, by the path's suffix. The same page gives the same bytes."""
    page.savefig(path, dpi=72, metadata={"Date" if path.suffix == ".svg" else "CreationDate": None})
