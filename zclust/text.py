"""Text files as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from zclust.errors import SettingsError, ZclustError

# UTF-32's marks come first, as one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def decoded(data: bytes) -> str:
    """Return the text in some bytes, in whichever encoding of Unicode they begin like.

    A legacy code page cannot be identified, so bytes that are not UTF-8 become surrogates.
    """
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path, kind: str, error: type[ZclustError]) -> str:
    """Return a file's :func:`decoded` text, with plain line ends.

    ``kind`` says what the file should be, for the ``error`` raised where it is not text.
    """
    try:
        data = path.read_bytes()
    except OSError as cause:
        reason = cause.strerror or cause
        raise error(f"Cannot read the {kind} {path}: {reason}. Check the path.") from cause
    text = decoded(data)
    if re.search("[\x00-\x08]", text):
        raise error(f"The {kind} {path} is not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_western(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252, for text whose spelling is not vital."""

    def letter(found: re.Match[str]) -> str:
        byte = bytes([ord(found[0]) - 0xDC00])
        return byte.decode("cp1252", "ignore") or byte.decode("latin-1")

    return _NOT_UTF8.sub(letter, text)


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """Return the values in a TOML file."""
    text = read_text(path, kind, SettingsError)
    if not text.strip():
        raise SettingsError(f"The {kind} {path} is empty. Save it again.")
    for number, line in enumerate(text.split("\n"), 1):
        # In a comment, unreadable letters do no harm.
        if _NOT_UTF8.search(re.sub(r"""^\s*#.*|#[^"']*$""", "", line)):
            raise SettingsError(f"{path}, line {number} is not in UTF-8. Save the file as UTF-8.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        if "\\" in line:
            advice = "Write a Windows path with / or in single quotes."
        else:
            advice = 'Write each setting once, as name = value, with text in plain "quotes".'
        raise SettingsError(f"{path} is not valid TOML: {error}: {line[:80]!r}. {advice}") from None
