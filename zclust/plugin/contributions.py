"""What napari.yaml offers besides the panel: a reader, writers and the sample."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_warning

from zclust.errors import OutputError
from zclust.plugin.layers.layer_data import (
    RESULT,
    LayerData,
    cluster_colormap,
    clusters_layer,
    movie_layer,
)
from zclust.plugin.layers.placement import Placement
from zclust.plugin.model.inputs import Input, result_file
from zclust.readers import is_readable, open_movie, read_image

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
    return read if result_file(paths) or all(map(is_readable, paths)) else None


def read(path: str | list[str]) -> list[LayerData]:
    """Open a recording lazily, or a result. The panel, if it is open, takes it from there."""
    paths = _paths(path)
    if saved := result_file(paths):
        return _read_result(saved)
    movie = Input(tuple(paths)).open({})
    for notice in movie.notices:
        show_warning(notice.message)
    return [movie_layer(movie)]


def _read_result(path: Path) -> list[LayerData]:
    from zclust.export.archive import load_result
    from zclust.figures.palette import cluster_colors

    result = load_result(path)
    place = Placement.calibrated(result.fit.grid).binned(result.fit.grid)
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
    return [path]


def sample_path(name: str = "simulated_zebrafish.tif") -> Path:
    """Return an installed sample file."""
    return Path(str(files("zclust_manifest") / "sample_data" / name))


def sample() -> list[LayerData]:
    """Return the simulated recording."""
    return [movie_layer(open_movie(sample_path()))]


def sample_truth() -> list[LayerData]:
    """Return the assemblies that the simulated recording was made from."""
    labels = read_image(sample_path("simulated_zebrafish_labels.tif"))
    place = Placement.calibrated(open_movie(sample_path()))
    options: dict[str, Any] = {"name": "simulated true assemblies", **place.options()}
    return [(labels, options, "labels")]


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(one).absolute() for one in ([path] if isinstance(path, str | Path) else path)]
