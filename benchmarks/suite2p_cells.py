"""Score suite2p's cells against the published outlines, as real.py scores zclust's.

    python benchmarks/suite2p_cells.py FOLDER

It needs suite2p 1.1, and not zclust, so give it an environment of its own. The first setting is
suite2p's default. The recordings are registered already, so its registration is off.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
import suite2p
import tifffile
import torch
from scoring import describe_cells, outline_centres

DETECTORS = {
    "sparsery": {},
    "sparsery-12px": {"sparsery_settings": {"spatial_scale": 2}},
    "sparsery-12px-denoised": {"sparsery_settings": {"spatial_scale": 2}, "denoise": True},
    "sourcery": {"algorithm": "sourcery"},
}
BINS = (10, 3)  # frames; the recordings state no frame rate
THRESHOLDS = (1, 0.5, 0.75, 1.5, 2, 3, 5)


def fill_blank_lines(movie):
    """Give the pixels' means to lines that registration left as zeros, which look like events."""
    blank = ~movie.any(axis=2, keepdims=True) | ~movie.any(axis=1, keepdims=True)
    return np.where(blank, movie.mean(axis=0, where=~blank), movie).round().astype(np.int16)


def detect(movie, detector, frames, threshold):
    """Return the centres of all ROIs, and which of them suite2p's classifier takes for cells."""
    settings = suite2p.default_settings()
    detection = settings["detection"]
    detection.update(bin_size=frames, threshold_scaling=threshold)
    for key, value in DETECTORS[detector].items():
        detection[key] = detection[key] | value if isinstance(value, dict) else value
    settings["classification"]["use_builtin_classifier"] = True
    with tempfile.TemporaryDirectory() as folder:
        try:
            suite2p.pipeline(
                folder, movie, run_registration=False, settings=settings, device=torch.device("cpu")
            )
        except ValueError as error:
            # These are how its two algorithms say that they found nothing.
            if "no ROIs" not in str(error) and "array of size 0" not in str(error):
                raise
            return np.empty((0, 2)), np.empty(0, bool)
        rois = np.load(Path(folder, "stat.npy"), allow_pickle=True)
        accepted = np.load(Path(folder, "iscell.npy"))[:, 0] > 0
    # The soma alone, since a dendrite would pull the centre off the outline.
    centres = [[roi[axis][roi["soma_crop"]].mean() for axis in ("ypix", "xpix")] for roi in rois]
    return np.array(centres), accepted


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for path in sorted(parser.parse_args().folder.glob("*.tif")):
        if (true := outline_centres(path)) is None:
            continue
        movie = fill_blank_lines(tifffile.imread(path))
        for values in itertools.product(DETECTORS, BINS, THRESHOLDS):
            centres, accepted = detect(movie, *values)
            for name, found in ("classified", centres[accepted]), ("all", centres):
                print(path.stem, *values, name, describe_cells(found, true), flush=True)
