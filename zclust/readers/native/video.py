"""AVI and MP4 video, through PyAV."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.readers.files import Stamp
from zclust.readers.images import Geometry
from zclust.readers.native import library
from zclust.readers.recording import Recording, positive, stack_entries
from zclust.settings.reading import Reading

# Grey that was stored as brightness and hue comes back with colours up to this far apart, in 255:
# a lossy codec lets the hue drift by a step or two.
_ROUNDING = 8
# Video's usual black and white, in 255, and how far beyond them a lossy codec's ripples reach.
_BLACK, _WHITE, _RIPPLE = 16, 235, 8
_LIMITED, _FULL = 1, 2  # FFmpeg's numbers for the two ranges.


class _Packet(NamedTuple):
    """A compressed frame. The ticks count in the stream's time base."""

    decoded_at: int
    shown_at: int
    is_key: bool
    is_hidden: bool = False


class _Frame(NamedTuple):
    """How to reach a frame: decode from `start`, and skip some from the key frame at `key`."""

    number: int
    start: int
    key: int
    skip: int


@contextmanager
def _open(stamp: Stamp) -> Iterator[tuple[Any, Any]]:
    av = library.require("av", Path(stamp.path))
    # Whatever its name, FFmpeg would also take a file for a playlist, and follow it.
    options = {"format_whitelist": "avi,mp4"}
    with stamp.open() as file, av.open(file, "r", container_options=options) as container:
        if not container.streams.video:
            raise ValueError("it has no video stream")
        stream = container.streams.video[0]
        # A decoder paints over damage unless told not to. Those that reorder frames would then
        # also fail on some sound key frames, and mark the pictures instead.
        if not stream.codec_context.codec.reorder:
            stream.codec_context.options = {"err_detect": "+crccheck+explode"}
        yield container, stream


def read(path: Path, reading: Reading) -> Recording:
    """Read a file's first video stream, as one channel if it is grey."""
    with library.opening(path) as stamp:
        with _open(stamp) as (container, stream):
            packets, is_cut = _packets(container, stream, stamp)
            context = stream.codec_context
            codec, stored, stated_range = context.codec, context.format, context.color_range
            # An AVI file does not say when its frames are shown, so any may be out of order.
            may_lead = codec.reorder if container.format.name == "avi" else _has_leading(packets)
            frames = _frames(packets, may_lead)
            tick, rate = float(stream.time_base), positive(stream.guessed_rate)
            shape = context.height, context.width
        if not frames:
            raise ValueError("it has no complete frame")
        is_full, notices = _range_of_levels(stamp, stored, frames, codec.lossy, stated_range)
        decoder, dtype, channels = _decoder(stamp, stored, frames, is_full)
    keys = [(frame, channel) for frame in frames for channel in range(channels)]
    # Each chunk is decoded from a key frame on, so short chunks would repeat the work.
    group_bytes = max(frame.skip for frame in frames) * math.prod(shape) * dtype.itemsize
    images = library.DecodedImages(stamp, decoder, keys, [Geometry(*shape, dtype)], group_bytes)
    sizes = {"T": len(frames)} | ({"C": channels} if channels > 1 else {})
    entries = stack_entries(0, len(keys), sizes)
    shown = sorted(packet.shown_at for packet in packets if not packet.is_hidden)
    entries["time"] = tick * np.array(shown)[entries["T"]]
    recording = Recording(f"{path.suffix[1:].upper()} video", images, entries, "".join(sizes))
    recording.interval, recording.is_playback = 1 / rate if rate else None, True
    recording.notices += notices
    recording.damage += [f"{path.name} is cut off."] * is_cut
    if not reading.frame_interval:
        recording.remarks.append(
            "The interval is the playback speed; if it was recorded at another, set "
            "--frame-interval."
        )
    if codec.lossy:
        recording.notices.append(library.lossy(path, codec.name))
    if channels > 1:
        recording.channel_names = ("red", "green", "blue")
        message = (
            f"{path.name} is stored in colour, and one colour is read: choose it with --channel "
            "(0 red, 1 green, 2 blue)."
        )
        recording.notices.append(Notice("colour", message))
    return recording


def _packets(container: Any, stream: Any, stamp: Stamp) -> tuple[list[_Packet], bool]:
    """Return the complete packets in their stored order, and whether there should be more."""
    is_avi, index = container.format.name == "avi", stream.index_entries
    if is_avi and 0 < len(index) == stream.frames and index[-1].pos + index[-1].size <= stamp.size:
        # The index spares a pass over a file that is often uncompressed.
        return [_Packet(one.timestamp, one.timestamp, one.is_keyframe) for one in index], False
    packets: list[_Packet] = []
    for one in container.demux(stream):
        if one.is_corrupt:
            return packets, True
        if one.size:
            shown = one.dts if is_avi else one.pts
            packets.append(_Packet(one.dts, shown, one.is_keyframe, one.is_discard))
    return packets, not _is_whole_avi(stamp) if is_avi else len(packets) < len(index)


def _is_whole_avi(stamp: Stamp) -> bool:
    """Say whether an AVI file is as long as its RIFF chunks announce."""
    end = 0
    with stamp.open() as file:
        while end < stamp.size and (header := file.read(8))[:4] == b"RIFF":
            length = int.from_bytes(header[4:], "little")
            if not length:
                return False  # The writer never came back to fill it in.
            end = file.seek(end + 8 + length + length % 2)
    return end <= stamp.size + 1


def _has_leading(packets: list[_Packet]) -> bool:
    """Say whether any frame is shown before a key frame that it is stored after."""
    key = None
    for packet in packets:
        key = packet if packet.is_key else key
        if key and packet.shown_at < key.shown_at:
            return True
    return False


def _frames(packets: list[_Packet], may_lead: bool) -> list[_Frame]:
    """Return the way to each frame. Counting works where time stamps do not, as in an AVI file."""
    keys = [n for n, packet in enumerate(packets) if packet.is_key or not n]
    shown = [n for n, packet in enumerate(packets) if not packet.is_hidden]
    frames = []
    for place, number in enumerate(shown):
        which = bisect_right(keys, number) - 1
        # Leading frames need the key frame before their own.
        start, key = keys[max(0, which - may_lead)], keys[which]
        skip = place - bisect_right(shown, key - 1)
        frames.append(_Frame(place, packets[start].decoded_at, packets[key].decoded_at, skip))
    return frames


def _spread_over(frames: list[_Frame], count: int) -> list[_Frame]:
    return [frames[n] for n in np.unique(np.linspace(0, len(frames) - 1, count).astype(int))]


def _range_of_levels(
    stamp: Stamp, stored: Any, frames: list[_Frame], is_lossy: bool, stated: int
) -> tuple[bool, list[Notice]]:
    """Say whether brightness uses all its levels, so that stretching 16 to 235 would clip it.

    Few AVI files state their range, and some state it wrongly, so a sample of frames decides.
    """
    if stored.is_rgb or stored.has_palette or stored.name.startswith("gray"):
        return False, []
    if stated == _FULL or stored.name.startswith("yuvj"):
        return True, []
    # Each frame that is not a key frame costs the decoding of those before it.
    count = 5 if any(frame.skip for frame in frames) else 25
    sample = _Decoder("gray", is_full=True).pictures(stamp, _spread_over(frames, count))
    margin = _RIPPLE if is_lossy else 1  # Deeper levels are rounded to 8 bits here.
    beyond = np.mean([((one < _BLACK - margin) | (one > _WHITE + margin)).mean() for one in sample])
    # Ripples that large are at a few sharp edges; a thousandth of the pixels is a few cells.
    is_full = bool(beyond > (1e-3 if is_lossy else 0))
    name = Path(stamp.path).name
    if is_full and (is_lossy or stated == _LIMITED):
        problem = "has levels beyond video's usual 16 to 235, so they are read as they are stored"
    elif not is_full and not is_lossy and stated != _LIMITED:
        problem = (
            "does not state its range of levels. Those that were sampled lie within video's usual "
            "16 to 235, which is stretched to 0 to 255; any beyond are clipped"
        )
    else:
        return is_full, []
    message = (
        f"{name} {problem}. For exact dF/F, use the original, or save it as grey video or TIFF."
    )
    return is_full, [Notice("video_range_assumed", message)]


def _decoder(
    stamp: Stamp, stored: Any, frames: list[_Frame], is_full: bool
) -> tuple["_Decoder", np.dtype[Any], int]:
    """Return a decoder, the type of its values, and the number of channels."""
    is_deep = stored.components[0].bits > 8
    dtype = np.dtype(np.uint16 if is_deep else np.uint8)
    if stored.name.startswith("gray"):
        return _Decoder(stored.name), dtype, 1
    colour = _Decoder("rgb48le" if is_deep else "rgb24", is_full)
    sample = colour.pictures(stamp, _spread_over(frames, 5))
    spread = max(int(np.ptp(picture, axis=-1).max()) for picture in sample)
    if stored.is_rgb or stored.has_palette:
        return colour, dtype, 3 if spread else 1
    if spread > _ROUNDING * (257 if is_deep else 1):
        return colour, dtype, 3
    return _Decoder("gray16le" if is_deep else "gray", is_full), dtype, 1


@dataclass(frozen=True)
class _Decoder:
    pixel_format: str
    is_full: bool = False

    def __call__(self, stamp: Stamp, keys: list[tuple[_Frame, int]]) -> library.Decoded:
        pictures = self.pictures(stamp, [frame for frame, _ in keys])
        for (_, channel), picture in zip(keys, pictures, strict=True):
            yield picture[..., channel] if picture.ndim == 3 else picture

    def pictures(self, stamp: Stamp, frames: list[_Frame]) -> Iterator[NDArray[Any]]:
        """Yield frames, decoding on from the one before unless seeking is needed or is quicker."""
        with _open(stamp) as (container, stream):
            if stream.codec_context.format.has_palette:
                # The palette comes with the first packet, which seeking would pass over.
                next(container.decode(stream))
            ranges = dict.fromkeys(["src_color_range", "dst_color_range"] * self.is_full, _FULL)
            last = None
            for frame in frames:
                step = frame.number - last.number if last else -1
                if not last or step < 0 or (step > 1 and frame.start > last.key):
                    decoded, step = _decode_from(container, stream, frame), frame.skip + 1
                if step:
                    picture = next(islice(decoded, step - 1, None), None)
                if picture is None or picture.is_corrupt:
                    raise EOFError(f"frame {frame.number} cannot be decoded")
                last = frame
                yield picture.to_ndarray(format=self.pixel_format, **ranges)


def _decode_from(container: Any, stream: Any, frame: _Frame) -> Iterator[Any]:
    """Yield the pictures that are stored from a frame's key frame on, in the order shown."""
    container.seek(frame.start, stream=stream)
    has_started = False
    for packet in container.demux(stream):
        if packet.size:
            if packet.dts < frame.start:
                continue
            if not has_started and packet.dts > frame.start:
                raise ValueError("its index is wrong")
            # A picture keeps its packet's stamp, which then tells where it was stored.
            has_started, packet.pts = True, packet.dts
        for picture in packet.decode():
            if picture.pts is None or picture.pts >= frame.key:
                yield picture
