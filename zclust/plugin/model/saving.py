"""The settings file and the command line that repeat what the panel does."""

import io
import itertools
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from zclust.export.atomic import replacing
from zclust.export.settings_file import save_settings
from zclust.settings import Settings


def save_with_images(
    settings: Settings, mask: NDArray[np.bool_] | None, outlines: NDArray[Any] | None, path: Path
) -> None:
    """Write a settings file, and beside it a mask and cells that the settings would not give."""
    if outlines is not None:
        settings = settings.updated(rois=_save_beside(outlines, path, "rois"))
    name = None if mask is None else _save_beside(mask * np.uint8(255), path, "mask").name
    save_settings(settings, path, name)


def _save_beside(image: NDArray[Any], settings_path: Path, kind: str) -> Path:
    """Write an image under a name that is free: other settings may rely on an earlier one."""
    buffer = io.BytesIO()
    axes = "ZYX"[-image.ndim :]
    tifffile.imwrite(buffer, image, photometric="minisblack", metadata={"axes": axes})
    for number in itertools.count(1):
        suffix = "" if number == 1 else f"_{number}"
        path = settings_path.with_name(f"{settings_path.stem}_{kind}{suffix}.tif")
        if not path.exists():
            with replacing(path) as temporary:
                temporary.write_bytes(buffer.getvalue())
        if path.is_file() and path.read_bytes() == buffer.getvalue():
            break
    return path


def run_command(paths: tuple[Path, ...], settings: Settings | Path) -> str:
    """Return a ``zclust run`` line for this platform's shell, with flags or a settings file."""
    options = ["--settings", str(settings)] if isinstance(settings, Path) else settings.flags()
    inputs = [str(path) for path in paths] or ["MOVIE.tif"]
    words = ["zclust", "run", *inputs, "-o", str(output_folder(paths)), *options]
    return " ".join(map(_quote_for_windows if sys.platform == "win32" else shlex.quote, words))


def output_folder(paths: tuple[Path, ...]) -> Path:
    """Suggest a folder for the exports, beside the input."""
    return paths[0].parent / f"{paths[0].stem}_zclust" if paths else Path("movie_zclust")


def _quote_for_windows(word: str) -> str:
    # Double quotes suit both cmd and PowerShell, and no Windows path holds one.
    if re.fullmatch(r"[\w.:/\\=-]+", word):
        return word
    # The root of a share ends in a backslash, which would escape the quote.
    return '"{}"'.format(word.removesuffix("\\"))
