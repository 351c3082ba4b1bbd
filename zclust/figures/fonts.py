"""Fonts for names in any script: DejaVu Sans, and installed fonts for the letters that it lacks."""

import importlib.util
import threading
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path

_LOCK = threading.Lock()


@cache
def default_font() -> str:
    """Return the file of matplotlib's own font, found without the time it takes to import."""
    package = importlib.util.find_spec("matplotlib")
    assert package is not None
    return str(Path(str(package.origin)).parent / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf")


def font_runs(text: str) -> list[tuple[str, str]]:
    """Split a text into runs of letters, each with the file of a font that has them."""
    return [("".join(letters), file) for file, letters in groupby(text, _font_of)]


@cache
def _font_of(letter: str) -> str:
    default = default_font()
    if letter.isascii():
        return default
    with _LOCK:
        if _has(default, letter):
            return default
        return next((file for file in _installed() if _has(file, letter)), default)


@cache
def _installed() -> list[str]:
    """Return the system's fonts, plain sans-serif ones first. matplotlib's list may be stale."""
    from matplotlib.font_manager import findSystemFonts

    def rank(file: str) -> tuple[bool, bool, str]:
        name = Path(file).stem.lower()
        styled = any(word in name for word in ("bold", "black", "light", "thin", "ital", "obli"))
        return styled, "sans" not in name, file

    # macOS's font of last resort has a box for every letter.
    return sorted((file for file in findSystemFonts() if "LastResort" not in file), key=rank)


def _has(file: str, letter: str) -> bool:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):
        font = FT2Font(file)
        return font.scalable and font.get_char_index(ord(letter)) != 0
    return False
