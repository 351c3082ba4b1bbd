"""The XML that microscopes write."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from zclust.readers.files import unreadable
from zclust.readers.recording import impossible_size, number
from zclust.text import as_western, decoded

_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]")


def parse_xml(text: str) -> Element | None:
    """Return the root of a document, or None if it is not well formed."""
    try:
        return ElementTree.fromstring(_CONTROLS.sub("", text).strip())
    except ElementTree.ParseError:
        return None


def read_sidecar(path: Path, limit: int = -1) -> str:
    """Return a sidecar's text, or its beginning, however Windows encoded it."""
    try:
        with path.open("rb") as file:
            return as_western(decoded(file.read(limit)))
    except OSError as error:
        raise unreadable(path, error) from None


def decimal(text: str | None) -> float:
    """Return a measure, or NaN. Acquisition computers may write it with a decimal comma."""
    return number(text and text.replace(",", "."))


def whole(element: Element, name: str, default: int) -> int:
    """Return an attribute that counts something."""
    text = element.get(name)
    if text is None:
        return default
    if not re.fullmatch(r"\s*\+?[0-9]{1,9}\s*", text):
        raise impossible_size(f"{name}={text[:30]!r}")
    return int(text)
