"""Room for arrays that grow with the length of the recording."""

import math
import tempfile

import numpy as np
from numpy.typing import NDArray

from zclust.errors import OutputError

IN_MEMORY_BYTES = 2**27
_ZEROS = bytes(2**22)


def allocate(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return an array to fill. A large one lies in a nameless file, which vanishes with it."""
    size = 4 * math.prod(shape)
    if size <= IN_MEMORY_BYTES:
        return np.empty(shape, np.float32)
    try:
        with tempfile.TemporaryFile() as file:
            # Written out, since a full disk would otherwise end the process at some later write.
            file.writelines(_ZEROS for _ in range(0, size, len(_ZEROS)))
            file.flush()
            return np.asarray(np.memmap(file, np.float32, "r+", shape=shape))
    except OSError as error:
        raise OutputError(
            f"The traces need {size / 1e9:.1f} GB in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or name another folder in the environment variable TMPDIR."
        ) from error
