"""The XML that microscopes write."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from zclust.errors import InputError
from zclust.readers.files import unreadable
from zclust.readers.recording import number

_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]")


def parse_xml(text: str) -> Element | None:
    """Return the root of a document, or None if it is not well formed."""
    try:
        return ElementTree.fromstring(_CONTROLS.sub("", text).strip())
    except ElementTree.ParseError:
        return None


def read_text(path: Path, limit: int = -1) -> str:
    """Return a sidecar's text, or its beginning, however Windows encoded it."""
    try:
        with path.open("rb") as file:
            data = file.read(limit)
    except OSError as error:
        raise unreadable(path, error) from None
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def decimal(text: str | None) -> float:
    """Return a measure, or NaN. Acquisition computers may write it with a decimal comma."""
    return number(text and text.replace(",", "."))


def whole(element: Element, name: str, default: int) -> int:
    """Return an attribute that counts something."""
    text = element.get(name)
    if text is None:
        return default
    if not re.fullmatch(r"\s*\+?[0-9]{1,9}\s*", text):
        raise InputError(
            f"The metadata give an impossible size or index, {name}={text[:30]!r}, so the file is "
            "damaged. Copy or export it again."
        )
    return int(text)
