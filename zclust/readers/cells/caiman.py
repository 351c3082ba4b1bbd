"""CaImAn's results, as ``CNMF.save`` writes them to HDF5."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError
from zclust.readers.cells.found import (
    Footprint,
    Segmentation,
    StoredArray,
    StoredTraces,
    accepted_remark,
)
from zclust.readers.hdf5 import as_text
from zclust.readers.recording import positive
from zclust.settings.reading import Reading
from zclust.wording import listing

_TRACES = ("C", "S", "F_dff")


def is_result(file: Any) -> bool:
    """Say whether an open HDF5 file holds a fit."""
    return "estimates/A" in file or "estimates/C" in file


def read_outlines(file: Any, path: Path, frame: tuple[int, ...]) -> Segmentation:
    """Read the accepted components, for a recording whose frames have some (Y, X)."""
    found = _components(file, path)
    # Motion correction may have cut a window out of each frame, and the fit then saw only that.
    slices = _items(file, "params/motion/indices")
    window = [_span(as_text(text), size) for text, size in zip(slices, frame, strict=False)]
    if found.shape and tuple(map(len, window)) == found.shape[-2:] != frame:
        for footprint in found.footprints:
            footprint.pixels[:, -2:] += [span.start for span in window]
        found.shape = (*found.shape[:-2], *frame)
    return found


def read_traces(file: Any, path: Path, reading: Reading) -> StoredTraces:
    """Read C + YrA, or the traces that the user names.

    C alone is denoised. Its residual YrA restores the noise, against which clusters are tested.
    """
    present = [name for name in _TRACES if _has_numbers(file, f"estimates/{name}")]
    name = (reading.dataset or "C").removeprefix("estimates/")
    if name not in present:
        remedy = f"Set --dataset to one of: {listing(present)}" if present else "Fit it again"
        raise InputError(f"{path.name} has no traces {name!r}. {remedy}.")
    components = _components(file, path)
    cells = np.array([int(footprint.id) for footprint in components.footprints], np.intp)
    data = file[f"estimates/{name}"]
    if data.ndim != 2 or cells.max(initial=-1) >= len(data):
        raise InputError(f"{path.name} has fewer traces than components. Save the fit again.")
    values = StoredArray(data.shape, data.__getitem__).copy_traces(cells_in_rows=True, cells=cells)
    residual = file.get("estimates/YrA")
    if not reading.dataset and getattr(residual, "shape", None) == data.shape:
        name = "C + YrA"
        stored = StoredArray(data.shape, residual.__getitem__)
        stored.copy_traces(cells_in_rows=True, cells=cells, out=values, factor=1)
    found = StoredTraces("CaImAn", values, [footprint.id for footprint in components.footprints])
    found.positions = np.array([footprint.centre for footprint in components.footprints])
    found.remarks = [*components.remarks, f"The traces are {name}."]
    if _has_numbers(file, "params/data/fr") and (rate := positive(file["params/data/fr"][()])):
        found.interval = 1 / rate
        found.remarks.append(f"The interval is from CaImAn's setting fr = {rate:g}.")
    return found


def _components(file: Any, path: Path) -> Segmentation:
    from scipy.sparse import csc_array

    places = ("estimates/dims", "dims", "params/data/dims")
    dims = next((tuple(map(int, file[name])) for name in places if _has_numbers(file, name)), ())
    stored = file.get("estimates/A")
    if hasattr(stored, "keys"):
        parts = (stored[name][()] for name in ("data", "indices", "indptr"))
        matrix = csc_array(tuple(parts), shape=tuple(stored["shape"]))
    else:
        matrix = csc_array(stored[()] if _has_numbers(file, "estimates/A") else (0, 0))
    if len(dims) not in (2, 3) or matrix.shape[0] != np.prod(dims):
        raise InputError(
            f"{path.name} has no footprints, or not the size of their frames. Save the fit again."
        )
    # A frame is flattened in Fortran order, and a volume's axes are (Y, X, Z).
    axes = [2, 0, 1] if len(dims) == 3 else [0, 1]
    footprints = []
    accepted = _accepted(file, path, matrix.shape[1])
    for index in accepted:
        own = slice(*matrix.indptr[index : index + 2])
        pixels = np.column_stack(np.unravel_index(matrix.indices[own], dims, order="F"))
        footprints.append(Footprint(str(index), pixels[:, axes], matrix.data[own]))
    remarks = accepted_remark(len(accepted), matrix.shape[1])
    shape = tuple(dims[axis] for axis in axes)
    return Segmentation("CaImAn", footprints, shape, has_tails=True, remarks=remarks)


def _accepted(file: Any, path: Path, count: int) -> NDArray[np.intp]:
    """Return the indices of the accepted components: all, if they were not evaluated."""
    if not _has_numbers(file, "estimates/idx_components"):
        return np.arange(count)
    accepted = np.unique(file["estimates/idx_components"][()]).astype(np.intp)
    if len(accepted) == count:  # The others were removed, and the indices are from before that.
        return np.arange(count)
    if accepted.max(initial=-1) >= count:
        raise InputError(
            f"{path.name} accepts component {accepted.max()}, but holds only {count}. Evaluate "
            "the components again, and save the fit."
        )
    return accepted


def _has_numbers(file: Any, name: str) -> bool:
    """Say whether a field is set. CaImAn writes None as text."""
    return getattr(file.get(name), "dtype", np.dtype(object)).kind in "buif"


def _items(file: Any, name: str) -> NDArray[Any]:
    return np.ravel(file[name][()]) if hasattr(file.get(name), "dtype") else np.empty(0)


def _span(text: str, size: int) -> range:
    """Return the rows or columns that a text such as ``slice(10, -10, None)`` stands for."""
    found = re.fullmatch(r"slice\((None|-?\d+), (None|-?\d+), (?:None|1)\)", text)
    ends = [None if end == "None" else int(end) for end in found.groups()] if found else [0, 0]
    return range(size)[ends[0] : ends[1]]
