"""Movies and results as layer data, alike for the reader and the panel."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import CyclicLabelColormap
from numpy.typing import NDArray

from zclust.imaging.movie import Movie
from zclust.plugin.layers.placement import Placement, movie_options
from zclust.plugin.model.maps import maps_of
from zclust.result import Result

MOVIE, RESULT, ROLE = "zclust_movie", "zclust_result", "zclust_role"
"""Keys of a layer's metadata: the Movie or the Result that it shows, and its part in the panel."""
DRAWN = "zclust_region"
"""Marks an outline that the panel keeps on the movie."""

STILL_NAMES = {"sd": "SD", "max": "maximum"}
_LAPTOP_MAP = 400  # screen pixels across the map, beside the panels
OPACITY = 0.6  # enough of the anatomy shows through
_MOST_COLORS = 2**16  # napari's limit, beyond which they repeat
_FAINT, _FAINT_OUTLINE = 0.15, 0.35  # of that, for the clusters beside a selection

LayerData = tuple[Any, dict[str, Any], str]


def foreign(layers: Iterable[Layer]) -> list[Layer]:
    """Return the layers whose calibration is not the panel's to change."""
    return [layer for layer in layers if not {ROLE, DRAWN} & layer.metadata.keys()]


def contrast(image: NDArray[Any]) -> tuple[float, float]:
    """Return display limits that a few hot pixels do not spoil."""
    sample = image.ravel()[:: max(1, image.size // 200_000) | 1]
    sample = sample[np.isfinite(sample)].astype(np.float64)
    low, high = np.percentile(sample, [0.1, 99.9]) if sample.size else (0.0, 1.0)
    return float(low), float(high if high > low else low + 1)


def movie_layer(movie: Movie, beside: Sequence[Layer] = ()) -> LayerData:
    """Describe a movie's layer. It reads one frame, for the contrast."""
    # napari starts at this frame too.
    frame = np.asarray(movie.data[(len(movie.data) - 1) // 2])
    options = {"name": movie.name, "contrast_limits": contrast(frame), "rgb": False}
    options |= {**movie_options(movie, beside), "metadata": {MOVIE: movie}}
    return movie.data, options, "image"


def still_layer(name: str, image: NDArray[np.float32], place: Placement) -> LayerData:
    """Describe a summary image's layer."""
    options = {"name": f"{STILL_NAMES.get(name, name)} image", "rgb": False}
    return image, {**options, "contrast_limits": contrast(image), **place.options()}, "image"


def clusters_layer(result: Result, colors: CyclicLabelColormap, place: Placement) -> LayerData:
    """Describe the label map's layer. It has a copy of the labels, since a brush could reach it."""
    features: dict[str, Any] = {"index": np.arange(1, result.n_clusters + 1)}
    if any(result.names):
        features["name"] = result.names
    options = {
        "name": "clusters",
        "colormap": colors,
        "features": {
            **features,
            ("pixels" if result.has_pixels else "cells"): result.sizes,
            "reproducibility": result.reproducibility.round(2),
        },
        "metadata": {RESULT: result},
        "opacity": OPACITY,
    }
    # One type serves every count, so that the layer can stay.
    labels = maps_of(result).clusters.astype(np.min_scalar_type(result.max_label))
    return labels, {**options, **place.options()}, "labels"


def outline_width(result: Result) -> int:
    """Return the width, in a map's pixels, of cells' outlines that show on a laptop; 0 fills."""
    if not (result.n_cells and result.has_pixels):
        return 0
    return 1 + int(max(result.labels.shape[-2:])) // _LAPTOP_MAP


def cluster_colormap(
    colors: NDArray[np.float64],
    selected: Sequence[int] = (),
    visible: Sequence[int] | None = None,
    *,
    outlined: bool = False,
) -> CyclicLabelColormap:
    """Colour the visible clusters, and faintly those that are not selected while others are."""
    shown = range(1, len(colors) + 1) if visible is None else visible
    strong, faint = set(selected or shown), _FAINT_OUTLINE if outlined else _FAINT
    return colormap({k: (*colors[k - 1], 1 if k in strong else faint) for k in shown}, len(colors))


def colormap(colors: Mapping[int, tuple[float, ...]], count: int = 255) -> CyclicLabelColormap:
    """Give these labels these colours, and leave the others up to ``count`` clear.

    A DirectLabelColormap would have numba compile for 2 s in each session.
    """
    table = np.zeros((max([count, 1, *colors]) + 1, 4), np.float32)
    table[list(colors)] = np.reshape(list(colors.values()), (-1, 4))
    return CyclicLabelColormap(colors=table[:_MOST_COLORS])
