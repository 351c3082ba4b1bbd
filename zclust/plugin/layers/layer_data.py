"""Movies and results as layer data, alike for the reader and the panel."""

from collections.abc import Mapping, Sequence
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
_OPACITY = 0.6  # enough of the anatomy shows through
_FAINT = 0.15  # of that, for the clusters beside a selection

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


def clusters_layer(result: Result, colors: DirectLabelColormap, place: Placement) -> LayerData:
    """Describe the label map's layer. It has a copy of the labels, since a brush could reach it."""
    features: dict[str, Any] = {"index": np.arange(1, result.n_clusters + 1)}
    if any(result.names):
        features["name"] = result.names
    options = {
        "name": "clusters",
        "colormap": colors,
        "features": {
            **features,
            "pixels": result.sizes,
            "reproducibility": result.reproducibility.round(2),
        },
        "metadata": {RESULT: result},
        "opacity": _OPACITY,
    }
    # One type serves every count, so that the layer can stay.
    most = max(result.max_clusters, *result.fit.components, 0)
    return result.labels.astype(np.min_scalar_type(most)), {**options, **place.options()}, "labels"


def cluster_colormap(
    colors: NDArray[np.float64], selected: Sequence[int] = (), visible: Sequence[int] | None = None
) -> DirectLabelColormap:
    """Colour the visible clusters, and faintly those that are not selected while others are."""
    shown = range(1, len(colors) + 1) if visible is None else visible
    strong = set(selected or shown)
    return colormap({k: (*colors[k - 1], 1 if k in strong else _FAINT) for k in shown})


def colormap(colors: Mapping[int, tuple[float, ...]]) -> DirectLabelColormap:
    """Give these labels these colours, and leave all others clear."""
    table: dict[int | None, Any] = {k: np.array(color, np.float32) for k, color in colors.items()}
    return DirectLabelColormap(color_dict=table | {None: np.zeros(4, np.float32)})
