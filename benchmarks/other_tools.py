"""The time and peak memory of a whole run of suite2p or CaImAn, in that tool's own environment.

    python benchmarks/other_tools.py suite2p|caiman MOVIE.tif

Each imports, reads the movie, finds cells, extracts and deconvolves their traces, and saves them.
Neither registers the frames, clusters the cells or draws anything.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

FRAME_RATE, CELL_RADIUS = 8.0, 5


def run_suite2p(movie):
    import suite2p

    settings, files = suite2p.default_settings(), suite2p.default_db()
    settings.update(torch_device="cpu", fs=FRAME_RATE)
    settings["run"]["do_registration"] = 0
    files.update(data_path=[str(movie.parent)], save_path0=str(movie.parent))
    suite2p.run_s2p(db=files, settings=settings)


def run_caiman(movie):
    """CNMF in patches, in one process, with its evaluation of the components but for the CNN."""
    import caiman
    from caiman.source_extraction.cnmf import cnmf, params

    mapped = caiman.save_memmap([str(movie)], base_name=str(movie.parent / "frames"), order="C")
    pixels, shape, frames = caiman.load_memmap(mapped)
    images = pixels.T.reshape(frames, *shape, order="F")
    options = params.CNMFParams(
        params_dict={
            "data": {"fr": FRAME_RATE, "dims": shape},
            "init": {"K": 8, "gSig": [CELL_RADIUS] * 2},
            "quality": {"use_cnn": False},
            "patch": {"rf": 32, "stride": 10},
        }
    )
    model = cnmf.CNMF(1, params=options)
    model.fit(images)
    model.estimates.evaluate_components(images, model.params)
    model.save(str(movie.parent / "fit.hdf5"))


if __name__ == "__main__":
    tool, path = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        # Lines that registration padded with zeros would leave suite2p with no cell at all.
        copy, frames = Path(folder) / "movie.tif", tifffile.imread(path)
        padded = ~frames.any(axis=1, keepdims=True) | ~frames.any(axis=2, keepdims=True)
        tifffile.imwrite(copy, np.where(padded, frames.mean(axis=0).astype(frames.dtype), frames))
        del frames, padded
        start = time.perf_counter()
        {"suite2p": run_suite2p, "caiman": run_caiman}[tool](copy)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"{tool}: {time.perf_counter() - start:.1f} s, {megabytes:.0f} MB")
