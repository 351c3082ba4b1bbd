"""Fonts for names in any script: DejaVu Sans, and installed fonts for the letters that it lacks."""

from contextlib import suppress
from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from PIL import ImageFont

# It comes with matplotlib, which is found here without the second that importing it takes.
_MATPLOTLIB = Path(str(getattr(find_spec("matplotlib"), "origin", ""))).parent
DEFAULT_FONT = str(_MATPLOTLIB / "mpl-data" / "fonts" / "ttf" / "DejaVuSans.ttf")
_SIGNS = "Δ−–…□"  # with the Latin alphabets, all that the figures' own words need
_LAST_LATIN = "\u017f"
_MEASURING_SIZE = 512  # pixels: so large that rounding to whole ones does not matter


def runs(text: str) -> list[tuple[str, str]]:
    """Split a text into runs of one font each: its file, and the letters."""
    return [(str(file), "".join(run)) for file, run in groupby(drawable(text), _file_with)]


def drawable(text: str) -> str:
    """Return a text with a box for each letter that no installed font has."""
    return "".join(letter if _file_with(letter) else "□" for letter in text)


@lru_cache(64)
def font(file: str, size: float) -> ImageFont.FreeTypeFont:
    """Return a font at a size in pixels."""
    return ImageFont.truetype(file, size)


@lru_cache(4096)
def text_width(text: str, size: float) -> float:
    """Return the width of a text, in points."""
    width = sum(font(file, _MEASURING_SIZE).getlength(run) for file, run in runs(text))
    return width * size / _MEASURING_SIZE


@cache
def _file_with(letter: str) -> str | None:
    if letter <= _LAST_LATIN or letter in _SIGNS or _has(DEFAULT_FONT, letter):
        return DEFAULT_FONT
    return next((file for file in _installed() if _has(file, letter)), None)


@cache
def _installed() -> list[str]:
    """Return the system's fonts, plain sans-serif ones first."""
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
        face = FT2Font(file)
        return face.scalable and face.get_char_index(ord(letter)) != 0
    return False
