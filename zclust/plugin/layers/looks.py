"""Movies and results as layer data, alike for the reader and the panel."""

from typing import Any

import numpy as np
from napari.utils import DirectLabelColormap
from numpy.typing import NDArray

from zclust.imaging.movie import Movie
from zclust.plugin.layers.placement import Placement, movie_options
from zclust.result import Result

MOVIE, RESULT, ROLE = "zclust_movie", "zclust_result", "zclust_role"
"""Keys of a layer's metadata: the Movie or the Result that it shows, and its part in the panel."""

STILL_NAMES = {"sd": "SD", "max": "maximum"}
DIMMED = 0.22

LayerData = tuple[Any, dict[str, Any], str]


def contrast(image: NDArray[Any]) -> tuple[float, float]:
    """Return display limits that a few hot pixels do not spoil."""
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)].astype(np.float64)
    low, high = np.percentile(sample, [0.1, 99.9]) if sample.size else (0.0, 1.0)
    return float(low), float(high if high > low else low + 1)


def movie_layer(movie: Movie) -> LayerData:
    """Describe a movie's layer. It reads one frame, for the contrast."""
    # napari starts at this frame too.
    frame = np.asarray(movie.data[(len(movie.data) - 1) // 2])
    options = {"name": movie.name, "contrast_limits": contrast(frame), "rgb": False}
    return movie.data, {**options, **movie_options(movie), "metadata": {MOVIE: movie}}, "image"


def still_layer(name: str, image: NDArray[np.float32], place: Placement) -> LayerData:
    """Describe a summary image's layer."""
    options = {"name": f"{STILL_NAMES.get(name, name)} image", "rgb": False}
    return image, {**options, "contrast_limits": contrast(image), **place.options()}, "image"


def clusters_layer(result: Result, colors: NDArray[np.float64], place: Placement) -> LayerData:
    """Describe the label map's layer. It has a copy of the labels, since a brush could reach it."""
    features: dict[str, Any] = {"index": np.arange(1, result.n_clusters + 1)}
    if any(result.names):
        features["name"] = result.names
    options = {
        "name": "clusters",
        "colormap": cluster_colormap(colors),
        "features": {**features, "pixels": result.sizes},
        "metadata": {RESULT: result},
        "opacity": 1,
    }
    return result.labels.copy(), {**options, **place.options()}, "labels"


def cluster_colormap(
    colors: NDArray[np.float64], selected: tuple[int, ...] = (), isolated: tuple[int, ...] = ()
) -> DirectLabelColormap:
    """Colour the clusters: dark those that are not selected, clear those that are not isolated."""

    def shade(label: int, color: NDArray[np.float64]) -> tuple[float, ...]:
        dimmed = selected and label not in selected
        return *(DIMMED * color + 0.06 if dimmed else color), not isolated or label in isolated

    return colormap({label: shade(label, color) for label, color in enumerate(colors, 1)})


def colormap(colors: dict[int, tuple[float, ...]]) -> DirectLabelColormap:
    """Give these labels these colours, and leave all others clear."""
    table: dict[int | None, Any] = {k: np.array(color, np.float32) for k, color in colors.items()}
    return DirectLabelColormap(color_dict=table | {None: np.zeros(4, np.float32)})
