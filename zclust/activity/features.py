"""What the mixtures are fitted to: coefficients, smoothed and reduced if asked."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray


def features(coefficients, noise, mask, radius, dimensions, tick):
    return coefficients, float(noise.mean())
