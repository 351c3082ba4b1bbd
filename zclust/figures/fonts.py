"""Fonts for names in any script: DejaVu Sans, and installed fonts for the letters that it lacks."""

from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

_DEFAULT = "DejaVu Sans"  # comes with matplotlib


def font_for(text: str, size: float) -> FontProperties:
    """Return the fonts of a text's letters, and a generic one for a viewer that lacks them."""
    families = dict.fromkeys([_DEFAULT, *filter(None, map(_family_of, text)), "sans-serif"])
    return FontProperties(family=list(families), size=size)


def drawable(text: str) -> str:
    """Return a text with a box for each letter that no installed font has."""
    return "".join(letter if _family_of(letter) else "□" for letter in text)


@lru_cache(4096)
def text_width(text: str, size: float) -> float:
    """Return the width of a text, in points."""
    font = font_for(text, size)
    return float(text_to_path.get_text_width_height_descent(drawable(text), font, False)[0])


@cache
def _family_of(letter: str) -> str | None:
    if letter.isascii() or _has(findfont(FontProperties(family=[_DEFAULT])), letter):
        return _DEFAULT
    for file in _installed():
        if _has(file, letter):
            fontManager.addfont(file)  # Its own list lacks fonts installed after its first use.
            return next(entry.name for entry in fontManager.ttflist if entry.fname == file)
    return None


@cache
def _installed() -> list[str]:
    """Return the system's fonts, plain sans-serif ones first."""

    def rank(file: str) -> tuple[bool, bool, str]:
        name = Path(file).stem.lower()
        styled = any(word in name for word in ("bold", "black", "light", "thin", "ital", "obli"))
        return styled, "sans" not in name, file

    # macOS's font of last resort has a box for every letter.
    return sorted((file for file in findSystemFonts() if "LastResort" not in file), key=rank)


def _has(file: str, letter: str) -> bool:
    with suppress(OSError, RuntimeError):
        font = FT2Font(str(file))
        return font.scalable and font.get_char_index(ord(letter)) != 0
    return False
