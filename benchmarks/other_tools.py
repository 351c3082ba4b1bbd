"""The time and peak memory of a whole run of suite2p or CaImAn, in that tool's own environment.

    python benchmarks/other_tools.py suite2p|caiman MOVIE.tif

Each imports, reads the movie, finds cells, extracts and deconvolves their traces, and saves them.
Neither registers the frames, clusters the cells or draws anything.
"""

import resource
import shutil
import sys
import tempfile
import time
from pathlib import Path

FRAME_RATE, CELL_RADIUS = 8.0, 5


def run_suite2p(movie):
    import suite2p

    settings, files = suite2p.default_settings(), suite2p.default_db()
    settings.update(torch_device="cpu", fs=FRAME_RATE)
    settings["run"]["do_registration"] = 0
    files.update(data_path=[str(movie.parent)], save_path0=str(movie.parent))
    suite2p.run_s2p(db=files, settings=settings)


def run_caiman(movie):
    """CNMF in patches, in one process, with its evaluation of the components."""
    import caiman
    from caiman.source_extraction.cnmf import cnmf, params

    mapped = caiman.save_memmap([str(movie)], base_name=str(movie.parent / "frames"), order="C")
    pixels, shape, frames = caiman.load_memmap(mapped)
    images = pixels.T.reshape(frames, *shape, order="F")
    options = params.CNMFParams(
        params_dict={
            "data": {"fr": FRAME_RATE, "dims": shape},
            "init": {"K": 8, "gSig": [CELL_RADIUS] * 2},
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
        copy, start = Path(shutil.copy(path, folder)), time.perf_counter()
        {"suite2p": run_suite2p, "caiman": run_caiman}[tool](copy)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"{tool}: {time.perf_counter() - start:.1f} s, {megabytes:.0f} MB")
