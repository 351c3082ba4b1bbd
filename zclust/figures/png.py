"""PNG files, three times as quick as libpng's quickest, for a few tenths more bytes."""

import struct
import zlib
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

_UP = 2  # PNG's filter that stores each row's difference from the one above


def png_of(rgb: NDArray[np.uint8], dpi: float) -> bytes:
    """Return an RGB image as a PNG file that knows its size on paper."""
    height, width, _ = rgb.shape
    rows, filtered = rgb.reshape(height, -1), np.empty((height, 1 + 3 * width), np.uint8)
    filtered[:, 0], filtered[0, 1:] = _UP, rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    compress: Any = imagecodecs.zlibng_encode if imagecodecs.ZLIBNG.available else zlib.compress
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", *[round(dpi / 0.0254)] * 2, 1),
        b"IDAT" + compress(filtered.data, level=1),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
