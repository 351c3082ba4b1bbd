"""The frames of a movie, as a stimulus table sees them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class TimeAxis:
    """The frames that a table is brought onto.

    Attributes
    ----------
    times : (T,)
        When each begins, in ``unit`` since the recording's first frame.
    first, total
        Where they begin in the recording, and its length.
    """

    times: NDArray[np.float64]
    unit: Literal["s", "frame"]
    first: int
    total: int

    @property
    def numbers(self) -> NDArray[np.float64]:
        """Each frame's number in the recording, from 0."""
        return self.first + np.arange(len(self.times), dtype=np.float64)

    @property
    def step(self) -> float:
        """The usual interval between frames."""
        return float(np.median(np.diff(self.times)))

    def time_of(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return when frames begin, going on at the usual interval beyond the known ones."""
        inside = np.clip(numbers, self.first, self.first + len(self.times) - 1)
        return np.asarray(
            np.interp(inside, self.numbers, self.times) + (numbers - inside) * self.step
        )

    @property
    def end(self) -> float:
        """When the whole recording ends."""
        return float(self.time_of(np.array(self.total, np.float64)))
