"""What napari.yaml offers besides the panel: a reader, writers and the sample."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from napari import current_viewer
from napari.layers import Layer
from napari.utils.notifications import show_warning

from zclust.errors import InputError, OutputError
from zclust.plugin.layers.layer_data import (
    RESULT,
    LayerData,
    cluster_colormap,
    clusters_layer,
    foreign,
    movie_layer,
)
from zclust.plugin.layers.placement import Placement
from zclust.plugin.model.inputs import RESULT_SUFFIX, result_file
from zclust.plugin.model.maps import maps_of
from zclust.plugin.model.unsaved import mark_saved
from zclust.readers import is_readable, open_movie, read_image
from zclust.readers.traces import content_of
from zclust.study import is_study

# The export that each suffix of the File menu stands for.
_WRITERS = {
    ".zclust": "result.zclust",
    ".html": "report.html",
    ".zip": "rois.zip",
    ".csv": "clusters.csv",
    ".tif": "labels.tif",
}


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the reader, if these paths are a recording or a result."""
    paths = _paths(path)
    if len(paths) == 1 and (is_study(paths[0]) or content_of(paths[0]) == "traces"):
        return _read_in_panel
    return read if result_file(paths) or all(map(is_readable, paths)) else None


def read(path: str | list[str]) -> list[LayerData]:
    """Open a recording lazily, or a result. The panel, if it is open, takes it from there."""
    paths = _paths(path)
    if saved := result_file(paths):
        return _read_result(saved)
    movie = open_movie(paths)
    for notice in movie.notices:
        show_warning(notice.message)
    return [movie_layer(movie, _present())]


def _read_in_panel(path: str | list[str]) -> list[Any]:
    """Hand the panel what has no layer of its own: a table of traces, or a study."""
    if (viewer := current_viewer()) is None:
        raise InputError("Traces and studies open in the zclust panel, which needs a window.")
    panel: Any = viewer.window.add_plugin_dock_widget("zclust")[1]
    panel.opener.open(_paths(path))
    return [(None,)]  # napari's word for "read, and no layer"


def _read_result(path: Path) -> list[LayerData]:
    from zclust.export.archive import load_result
    from zclust.figures.palette import cluster_colors

    result = mark_saved(load_result(path))
    if result.has_pixels:
        place = Placement.calibrated(result.fit.grid, _present()).binned(result.fit.grid)
    else:
        place = Placement.of_positions(maps_of(result))
    return [clusters_layer(result, cluster_colormap(cluster_colors(result) / 255), place)]


def write(path: str, layers: list[LayerData]) -> list[str]:
    """Save the result that one of these layers shows, in the form that the suffix names."""
    from zclust.export.exports import export

    found = [options for _, options, _ in layers if RESULT in options.get("metadata", {})]
    shown = [options for options in found if options.get("visible", True)] or found
    if len(shown) != 1:
        raise OutputError("Select one layer of zclust clusters, and save again.")
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise OutputError(f"End the file's name with one of {', '.join(_WRITERS)}.")
    export(shown[0]["metadata"][RESULT], Path(path), _WRITERS[suffix])
    if suffix == RESULT_SUFFIX:
        mark_saved(shown[0]["metadata"][RESULT])
    return [path]


def sample_path(name: str = "simulated_zebrafish.tif") -> Path:
    """Return an installed sample file."""
    return Path(str(files("zclust_manifest") / "sample_data" / name))


def sample() -> list[LayerData]:
    """Return the simulated recording."""
    return [movie_layer(open_movie(sample_path()), _present())]


def sample_truth() -> list[LayerData]:
    """Return the assemblies that the simulated recording was made from."""
    labels = read_image(sample_path("simulated_zebrafish_labels.tif"))
    place = Placement.calibrated(open_movie(sample_path()), _present())
    options: dict[str, Any] = {"name": "simulated true assemblies", **place.options()}
    return [(labels, options, "labels")]


def _present() -> list[Layer]:
    """Return the layers that a new one will lie beside."""
    viewer = current_viewer()
    return [] if viewer is None else foreign(viewer.layers)


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(one).absolute() for one in ([path] if isinstance(path, str | Path) else path)]
