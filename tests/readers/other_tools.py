"""Results written the way that suite2p, CaImAn and pynwb write them."""

import datetime
import warnings

import h5py
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.sparse import csc_array

SHAPE = (20, 30)
ACCEPTED = [0, 1, 3]


def cell_images(shape=SHAPE):
    """Return four cells' weights. The first two overlap, and no cell is symmetric."""
    images = np.zeros((4, *shape))
    for image, (top, left) in zip(images, [(2, 3), (4, 5), (12, 2), (10, 14)], strict=True):
        image[top : top + 4, left : left + 5] = np.linspace(0.6, 1, 20).reshape(4, 5)
    return images


def traces_of(cells, frames, seed=0):
    """Return traces that decay as calcium does, each on its own baseline."""
    rng = np.random.default_rng(seed)
    decays = lfilter([1], [1, -0.8], rng.normal(size=(cells, frames)))
    return (decays + rng.uniform(50, 100, (cells, 1))).round(4).astype("float32")


def write_suite2p(folder, images, traces, neuropil=None, offset=(0, 0), planes=None, **ops):
    folder.mkdir(parents=True)
    stat = []
    for number, image in enumerate(images):
        rows, columns = np.nonzero(image)
        roi = {"ypix": rows, "xpix": columns, "lam": 7 * image[rows, columns].astype("float32")}
        if planes:
            roi |= {"iplane": planes[number], "ypix": rows + planes[number] * offset[0]}
        stat.append(roi | {"med": [np.float64(1), 2], "radius": np.float32(3)})
    np.save(folder / "stat.npy", np.array(stat, object))
    is_cell = np.arange(len(images)) % 4 != 2
    np.save(folder / "iscell.npy", np.column_stack([is_cell, np.full(len(images), 0.7)]))
    np.save(folder / "F.npy", traces)
    np.save(folder / "Fneu.npy", 0 * traces if neuropil is None else neuropil)
    height, width = np.add(images.shape[1:], offset)
    np.save(folder / "ops.npy", {"Ly": height, "Lx": width, "fs": 5.0, **ops})
    return folder


def write_caiman(path, images, traces, residual, accepted=ACCEPTED, window=None):
    """``images`` are (cells, Y, X) or (cells, Y, X, Z)."""
    matrix = csc_array(np.array([image.ravel(order="F") for image in images]).T)
    with h5py.File(path, "w") as file:
        for name in "data", "indices", "indptr", "shape":
            file[f"estimates/A/{name}"] = getattr(matrix, name)
        file["dims"], file["estimates/dims"] = images.shape[1:], "NoneType"
        file["estimates/C"], file["estimates/YrA"] = traces, residual
        file["estimates/idx_components"] = "NoneType" if accepted is None else accepted
        file["params/data/fr"] = 10
        file["params/motion/indices"] = [str(span) for span in window or [slice(None)] * 2]
    return path


def write_nwb(path, masks, kind="pixel_mask", series=(), movie=None, description="", tables=("A",)):
    """``masks`` are (cells, x, y). ``series`` are (container, name, keywords)."""
    pynwb = pytest.importorskip("pynwb")
    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    session = pynwb.NWBFile(session_description="a", identifier="b", session_start_time=start)
    plane = session.create_imaging_plane(
        name="plane",
        optical_channel=pynwb.ophys.OpticalChannel(name="c", description="", emission_lambda=5.0),
        description="",
        device=session.create_device(name="microscope"),
        excitation_lambda=9.0,
        indicator="",
        location="",
    )
    if movie is not None:
        keywords = {"data": movie, "imaging_plane": plane, "rate": 2.0, "unit": "a.u."}
        session.add_acquisition(pynwb.ophys.TwoPhotonSeries(name="movie", **keywords))
    module = session.create_processing_module("ophys", "")
    segmentation = module.add(pynwb.ophys.ImageSegmentation())
    for name in tables:
        table = segmentation.create_plane_segmentation(description, plane, name)
        table.add_column("Accepted", "")
        for number, mask in enumerate(masks):
            listed = [(*place, mask[*place]) for place in np.argwhere(mask).tolist()]
            content = {kind: mask if kind == "image_mask" else listed}
            table.add_roi(id=100 + number, Accepted=int(number % 4 != 2), **content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pynwb doubts the transposed data that some tools write.
        for container, name, keywords in series:
            rois = table.create_roi_table_region("", list(range(len(masks))))
            holder = module.add(pynwb.ophys.Fluorescence(name=container))
            holder.create_roi_response_series(name=name, rois=rois, unit="a.u.", **keywords)
        with pynwb.NWBHDF5IO(path, "w") as file:
            file.write(session)
    return path
