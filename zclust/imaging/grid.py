"""Where the binned pixels and frames lie in the recording."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.imaging.movie import Movie
from zclust.wording import counted

AUTO_SIDE = 512  # pixels: cells are still several across in a field of this size
AUTO_FRAMES = 500  # enough for the tests of chance, while the noise of each is averaged down
SPAN_VALUES = 2**23  # in one plane of a span: 32 MB, of which each thread holds a few
LARGE_VOLUME = 2**22  # pixels, beyond which a full span would take over 512 MB
SPAN_STEP = 8  # frames, so that no run of the slow movie crosses from span to span

Source = tuple[int, ...]
"""The unbinned frames that one binned frame averages."""


@dataclass(frozen=True)
class Grid:
    """The binning of a movie, and its calibration. Planes are never binned.

    Attributes
    ----------
    movie_shape
        (T, Y, X) or (T, Z, Y, X), after any crop and before binning.
    bin, time_bin
        Block sizes. Rows, columns and frames at the end that fill no block are left out.
    origin, first_frame, frame_interval, pixel_size, plane_spacing, start_time, nwb_axes
        Those of the unbinned :class:`Movie`.
    excluded
        The unbinned frames that enter no bin, in order, counted from the movie's first. A bin
        averages the frames that it has left, and one with none is not on the time axis.
    """

    movie_shape: tuple[int, ...]
    bin: int
    time_bin: int
    origin: tuple[int, int]
    first_frame: int
    frame_interval: float | None
    pixel_size: tuple[float, float] | None
    plane_spacing: float | None
    start_time: float = 0.0
    nwb_axes: str = ""
    excluded: tuple[int, ...] = ()

    @classmethod
    def of(cls, movie: Movie, bin: int | Literal["auto"], time_bin: int | Literal["auto"]) -> Self:
        """Return the grid that these factors give on a movie."""
        shape = tuple(int(size) for size in movie.data.shape)
        if bin == "auto":
            bin = min(-(-max(shape[-2:]) // AUTO_SIDE), *shape[-2:])
        if time_bin == "auto":
            time_bin = max(1, shape[0] // AUTO_FRAMES)
        if bin > min(shape[-2:]):
            raise InputError(
                f"A frame of {shape[-2]} x {shape[-1]} pixels cannot be binned by {bin}. "
                "Lower --bin."
            )
        return cls(
            shape,
            bin,
            time_bin,
            movie.origin,
            movie.first_frame,
            movie.frame_interval,
            movie.pixel_size,
            movie.plane_spacing,
            movie.start_time,
            movie.nwb_axes,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a binned frame: (Y, X) or (Z, Y, X)."""
        *planes, height, width = self.movie_shape[1:]
        return (*planes, height // self.bin, width // self.bin)

    @property
    def planes_shape(self) -> tuple[int, int, int]:
        """The shape of a binned frame with an axis of planes, even if there is one."""
        *planes, height, width = self.shape
        return math.prod(planes), height, width

    @property
    def n_frames(self) -> int:
        """The number of binned frames."""
        return int(np.count_nonzero(self._kept().any(axis=1)))

    @property
    def span_length(self) -> int:
        """The binned frames in a span. It depends on the shape alone, and so does all rounding."""
        steps = SPAN_VALUES // (SPAN_STEP * math.prod(self.shape[-2:]))
        return SPAN_STEP * min(max(steps, 1), 4 if math.prod(self.shape) <= LARGE_VOLUME else 2)

    def spans(self) -> list[slice]:
        """Return the binned frames of each span."""
        m, length = self.n_frames, self.span_length
        return [slice(start, min(start + length, m)) for start in range(0, m, length)]

    def sources(self) -> list[Source]:
        """Return the unbinned frames that each binned frame averages."""
        return [
            tuple((index * self.time_bin + np.flatnonzero(kept)).tolist())
            for index, kept in enumerate(self._kept())
            if kept.any()
        ]

    def _kept(self) -> NDArray[np.bool_]:
        """Return which frames of each full block count: (blocks, time_bin)."""
        kept = np.ones(self.movie_shape[0], bool)
        kept[list(self.excluded)] = False
        return kept[: len(kept) - len(kept) % self.time_bin].reshape(-1, self.time_bin)

    @property
    def binned_pixel_size(self) -> tuple[float, float] | None:
        """Micrometres per binned pixel along (y, x), if known."""
        if self.pixel_size is None:
            return None
        return self.pixel_size[0] * self.bin, self.pixel_size[1] * self.bin

    def describe(self) -> str:
        """Say what size is analysed, and what the binning leaves out."""
        size = " x ".join(map(str, self.shape))
        text = f"{self.n_frames} frames of {size} pixels"
        if self.bin == self.time_bin == 1:
            return f"{text}, not binned."
        text += f", binned by {self.bin} in space and {self.time_bin} in time."
        spare = {
            "frame": self.movie_shape[0] % self.time_bin,
            "row": self.movie_shape[-2] % self.bin,
            "column": self.movie_shape[-1] % self.bin,
        }
        parts = [counted(count, name) for name, count in spare.items() if count]
        if parts:
            text += f" Left out at the end, for not filling a block: {', '.join(parts)}."
        return text

    def bin_frames(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Average values given per unbinned frame as the frames are averaged."""
        kept = self._kept()
        sums = np.where(kept, values[: kept.size].reshape(kept.shape), 0).sum(axis=1)
        sizes = kept.sum(axis=1)
        return np.asarray(sums[sizes > 0] / sizes[sizes > 0])


def frame_times(movie: Movie) -> tuple[NDArray[np.float64], Literal["s", "frame"]]:
    """Return the time of each frame since the recording's first, and the unit."""
    if movie.timestamps is not None:
        return np.asarray(movie.timestamps, np.float64), "s"
    frames = movie.first_frame + np.arange(movie.data.shape[0], dtype=np.float64)
    if movie.frame_interval is None:
        return frames, "frame"
    return frames * movie.frame_interval, "s"
