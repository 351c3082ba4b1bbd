"""A recording, opened lazily."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.settings.reading import Reading


@dataclass(frozen=True, eq=False)
class Movie:
    """One channel of a recording, with what is known of its calibration.

    Attributes
    ----------
    data : dask array of shape (T, Y, X) or (T, Z, Y, X)
        The values as recorded, in chunks of whole frames.
    frame_interval
        Seconds per frame, or per volume. None if unknown, like the other measures.
    pixel_size
        Micrometres per pixel along (y, x).
    plane_spacing
        Micrometres between planes.
    timestamps : array of shape (T,)
        Seconds since the recording's first frame, increasing, where the files give them.
    origin
        The (y, x) pixel of the recording at which a crop begins.
    first_frame
        The frame of the recording at which a frame range begins.
    recorded_frames
        How many frames the recording has, if a frame range or missing frames leave some out.
    name
        A short name for layers and reports.
    paths
        What was opened: absolute files or a folder. Empty for an array.
    files
        Every file that holds frames of this movie.
    description
        How the input was read, in a line or two.
    choices
        How many there are to choose from, by setting: ``{"channel": 2, "plane": 3}``.
    reading
        The options it was opened with.
    notices
        What the user should know about the reading.
    opened_from
        The paths or array that were opened and the name of the data they gave, so that the same
        source can be opened with other options.
    start_time
        Seconds from the start of the session to the recording's first frame, where files say.
    nwb_axes
        The axes of ``data`` that an NWB source stores as its x, y and z: "YX" if rows run along
        its x. Empty for other sources.
    datasets
        The names of the file's movies, if it is one of several and the first is the default.
    recorded_shape
        The recording's (Y, X) or (Z, Y, X) before a crop or the choice of a plane; None if it is
        that of ``data``.
    reference : dask array of the shape of ``data``
        The reference channel, if one was asked for.

    Examples
    --------
    >>> import numpy as np
    >>> import zclust
    >>> channels = np.zeros((100, 2, 32, 48))
    >>> movie = zclust.open_movie(channels, axes="TCYX", reference_channel=1)
    >>> movie.data.shape, movie.reference.shape, movie.choices["channel"]
    ((100, 32, 48), (100, 32, 48), 2)
    """

    data: da.Array
    frame_interval: float | None = None
    pixel_size: tuple[float, float] | None = None
    plane_spacing: float | None = None
    timestamps: NDArray[np.float64] | None = None
    origin: tuple[int, int] = (0, 0)
    first_frame: int = 0
    name: str = "array"
    paths: tuple[Path, ...] = ()
    files: tuple[Path, ...] = ()
    description: str = ""
    choices: dict[str, int] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    notices: tuple[Notice, ...] = ()
    recorded_frames: int | None = None
    opened_from: tuple[Any, str] | None = field(default=None, repr=False)
    start_time: float = 0.0
    nwb_axes: str = ""
    datasets: tuple[str, ...] = ()
    recorded_shape: tuple[int, ...] | None = None
    reference: da.Array | None = None
