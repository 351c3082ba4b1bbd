"""Find every complete image of one TIFF file."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.files import Stamp
from zclust.readers.recording import check_count, number
from zclust.readers.tiff import directory as tag
from zclust.readers.tiff.directory import CutOffError, Directory, PageLayout, Parser

_METAMORPH_PLANES = 33629

# Where an image lies: its page's number and directory, its sample in that page, the offset of
# its pixels (-1 if they need decoding) and the number of its layout.
PLACE = np.dtype(
    [("page", "i4"), ("directory", "i8"), ("sample", "i4"), ("offset", "i8"), ("layout", "i4")]
)


class Shaped(NamedTuple):
    """The shape and axes, if any, that tifffile noted for one batch of pages."""

    shape: tuple[int, ...]
    axes: str


@dataclass(eq=False)
class Index:
    """The images of a file, where each sample of each page is one image.

    Attributes
    ----------
    claimed
        How many images the descriptions announce, or 0.
    is_cut
        Whether the file ends, or stops making sense, too early.
    ends_between_pages
        Whether the only sign of that is a last page that points to the very end of the file.
    lost_description
        Whether the first page's description lay beyond the end.
    imagej
        The fields of an ImageJ description.
    batches
        The different shapes that tifffile's descriptions give.
    """

    stamp: Stamp
    head: Directory
    places: NDArray[np.void] = field(default_factory=lambda: np.empty(0, PLACE))
    layouts: list[PageLayout] = field(default_factory=list)
    description: str = ""
    software: str = ""
    claimed: int = 0
    is_cut: bool = False
    ends_between_pages: bool = False
    lost_description: bool = False
    imagej: dict[str, str] = field(default_factory=dict)
    batches: list[Shaped] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def path(self) -> Path:
        """The file."""
        return Path(self.stamp.path)

    @property
    def samples(self) -> int:
        """The number of images in the first page."""
        return self.layouts[0].samples

    @property
    def rescale(self) -> tuple[float, float] | None:
        """The (offset, factor) of ImageJ's straight-line calibration."""
        line = number(self.imagej.get("c0")), number(self.imagej.get("c1"))
        applies = self.imagej.get("cf") == "0" and self.layouts[0].dtype.kind == "u"
        return line if applies and (np.abs(line) < 1e20).all() and line != (0, 1) else None

    @contextmanager
    def parser(self) -> Iterator[Parser]:
        """Open the file to read more of its tags."""
        with self.stamp.open() as file:
            yield Parser(file, self.stamp.size)

    def texts(self, code: int, images: Iterable[int]) -> Iterator[str]:
        """Yield a tag's text for some images; it is empty where absent or cut off."""
        with self.parser() as parser:
            for image in images:
                try:
                    yield parser.text(parser.directory(int(self.places["directory"][image])), code)
                except CutOffError:
                    yield ""

    def text(self, code: int, image: int = 0) -> str:
        """Return a tag's text for one image."""
        return "".join(self.texts(code, [image]))

    def numbers(self, code: int) -> tuple[float, ...]:
        """Return the numbers of a tag of the first page."""
        with self.parser() as parser, suppress(CutOffError):
            return parser.numbers(self.head, code)
        return ()


class _Run(NamedTuple):
    """A page that announces `length` images, its own included, and where their bytes must end."""

    row: int
    length: int
    limit: float


def scan(stamp: Stamp) -> Index:
    """Index a file; raise InputError unless it has a complete image."""
    with stamp.open() as file:
        parser = Parser(file, stamp.size)
        try:
            index = Index(stamp, parser.directory(parser.first))
        except CutOffError:
            raise _nothing_in(stamp) from None
        try:
            index.software = parser.text(index.head, tag.SOFTWARE)
        except CutOffError:
            index.is_cut = True
        try:
            index.description = parser.text(index.head, tag.DESCRIPTION)
        except CutOffError:
            index.is_cut = index.lost_description = True
        if index.description.startswith(("ImageJ=", "SCIFIO=")):
            index.imagej = dict(re.findall(r"^(\w+)=(.*?)\s*$", index.description, re.MULTILINE))
        announced = _walk(parser, index)
    if not len(index):
        raise _nothing_in(stamp)
    for later, run in zip([None, *announced[:0:-1]], announced[::-1], strict=False):
        _add_unlisted(index, run, later.row if later else len(index))
    return index


def _walk(parser: Parser, index: Index) -> list[_Run]:
    rows: list[tuple[int, int, int, int, int]] = []
    layouts: dict[PageLayout, int] = {}
    announced: list[_Run] = []
    following = 0
    try:
        for page, directory in enumerate(parser.walk()):
            following = 0
            if page == 0 or not parser.integer(directory, tag.SUBFILE, 0) & 1:  # Not a thumbnail.
                layout = parser.layout(directory)
                offset = parser.locate(directory, layout)
                if page == 0 or index.batches:
                    count = _announced(parser, directory, layout, offset, index)
                    if count:
                        index.claimed = len(rows) + count
                        limit = _limit(parser, directory, offset) if count > layout.samples else 0
                        announced.append(_Run(len(rows), count, limit))
                kind = layouts.setdefault(layout, len(layouts))
                for sample in range(layout.samples):
                    start = offset + sample * layout.image_bytes if offset > 0 else -1
                    rows.append((page, directory.offset, sample, start, kind))
                check_count(len(rows))
            following = directory.following
    except CutOffError:
        index.is_cut, index.ends_between_pages = True, following == parser.size
    index.places, index.layouts = np.array(rows, PLACE), list(layouts)
    return announced


def _announced(
    parser: Parser, directory: Directory, layout: PageLayout, offset: int, index: Index
) -> int:
    """Return how many images a page says that it begins, or 0."""
    if index.lost_description and index.software.startswith("tifffile") and offset > 0:
        # tifffile writes OME metadata last, but its second directory comes after all the pixels.
        count, padding = divmod(directory.following - offset, layout.image_bytes)
        return count if count > layout.samples and padding < 2 else 0
    if index.imagej:
        images = index.imagej.get("images", "")
        return int(images[:30]) * layout.samples if images.isdecimal() else 0
    if _METAMORPH_PLANES in directory.tags:
        return directory.tags[_METAMORPH_PLANES][1] * layout.samples
    is_head = directory.offset == index.head.offset
    text = index.description if is_head else parser.text(directory, tag.DESCRIPTION)
    batch = _batch(text) if text.startswith(("{", "shape=")) else None
    if batch is None:
        return 0
    if batch not in index.batches[-8:]:
        index.batches.append(batch)
    return math.prod(batch.shape) // (layout.height * layout.width)


@lru_cache(maxsize=8)
def _batch(description: str) -> Shaped | None:
    try:
        if description.startswith("shape="):
            fields = {"shape": re.findall(r"\d+", description)}
        else:
            fields = json.loads(description)
        shape = tuple(map(int, fields["shape"]))
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
    axes = str(fields.get("axes", "")).upper()
    if min(shape, default=0) < 1:
        return None
    return Shaped(shape, axes if len(axes) == len(shape) else "")


def _limit(parser: Parser, directory: Directory, offset: int) -> float:
    """Return the offset of the first thing after a page's pixels that is known not to be pixels."""
    starts = [parser.extent(directory, code)[0] for code in directory.tags]
    starts += [directory.offset, directory.following]
    return min((start for start in starts if start > offset), default=math.inf)


def _add_unlisted(index: Index, run: _Run, stop: int) -> None:
    """Add the images that follow a page with no directories of their own.

    ImageJ writes none past 4 GB, MetaMorph never does, and a cut-off file has lost them.
    """
    if stop - run.row >= run.length:
        return
    first = index.places[run.row]
    layout, offset = index.layouts[first["layout"]], int(first["offset"])
    if offset < 0 or offset + run.length * layout.image_bytes > run.limit:
        return
    room = index.stamp.size - offset
    count = min(run.length, room // layout.image_bytes)
    begins_another = run.row == 0 and room >= layout.samples * layout.image_bytes + 16
    if count <= layout.samples and run.limit == math.inf and not begins_another:
        return  # A single frame that kept the header of its stack.
    check_count(count)
    places = np.repeat(index.places[run.row : run.row + 1], count)
    places["offset"] += np.arange(count) * layout.image_bytes
    places["page"] += np.arange(count) // layout.samples
    places["sample"] = np.arange(count) % layout.samples
    if stop < len(index):
        index.claimed += count - (stop - run.row)
    index.places = np.concatenate([index.places[: run.row], places, index.places[stop:]])
    index.is_cut |= count < run.length


def _nothing_in(stamp: Stamp) -> InputError:
    return InputError(
        f"{Path(stamp.path).name} is cut off or damaged: none of its frames is complete. "
        "Copy or export it again."
    )
