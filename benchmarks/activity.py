"""The activity preset beside the paper's recipe, and PCA with k-means told the true count.

python benchmarks/activity.py [--seeds N] [--first-seed N] [--ablate | --alone]
"""

import argparse
import itertools

import numpy as np
from common import table
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import zclust
from zclust.pipeline import Pipeline
from zclust.simulation import standard_scene

ACTIVITY = zclust.Settings(preset="activity")
ABLATIONS = {
    "preset": {},
    "20 basis functions": {"n_basis": 20},
    "sweep and BIC": {"criterion": "bic"},
    "mask by SD": {"mask_by": "sd"},
}


def scores(labels, truth):
    """Return the ARI over the tissue, the error of the count, and the background let in."""
    tissue = truth > 0
    excess = len(np.unique(labels[labels > 0])) - len(np.unique(truth[tissue]))
    background = np.count_nonzero(labels[~tissue]) / tissue.sum()
    return adjusted_rand_score(truth[tissue], labels[tissue]), excess, background


def pca_kmeans(movie, truth):
    """It is also given the true tissue, z-scored."""
    traces = movie[:, truth > 0].T.astype(np.float32)
    traces = (traces - traces.mean(axis=1, keepdims=True)) / traces.std(axis=1, keepdims=True)
    count = int(truth.max())
    points = PCA(count, random_state=0).fit_transform(traces)
    labels = np.zeros_like(truth)
    labels[truth > 0] = KMeans(count, n_init=10, random_state=0).fit_predict(points) + 1
    return labels


def rows(cases, seeds, methods, baseline):
    for photons, assemblies in cases:
        found = {}
        for seed in seeds:
            recording = standard_scene(assemblies=assemblies, photons=photons, seed=seed).record()
            movie, truth = recording.movie, recording.labels
            with Pipeline(zclust.open_movie(movie)) as pipeline:
                maps = {name: pipeline.run(settings).labels for name, settings in methods.items()}
            if baseline:
                maps["PCA and k-means"] = pca_kmeans(movie, truth)
            for name, labels in maps.items():
                found.setdefault(name, []).append(scores(labels, truth))
        for name, runs in found.items():
            ari, excess, background = np.transpose(runs)
            spread = f"{excess.min():+.0f} to {excess.max():+.0f}"
            quality = f"{ari.mean():.3f}", f"{ari.min():.3f}", spread, f"{background.max():.1%}"
            yield photons, assemblies, name, *quality


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--ablate", action="store_true", help="undo the preset's choices in turn")
    parser.add_argument("--alone", action="store_true", help="run only the activity preset")
    options = parser.parse_args()
    methods = {"activity preset": ACTIVITY, "paper's recipe": zclust.Settings()}
    if options.alone:
        methods = {"activity preset": ACTIVITY}
    if options.ablate:
        methods = {name: ACTIVITY.updated(**changes) for name, changes in ABLATIONS.items()}
    cases = itertools.product((100, 5), (20,) if options.ablate else (8, 20, 30))
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    table(
        ["Photons", "Assemblies", "Method", "Mean ARI", "Worst ARI", "Count error", "Background"],
        rows(cases, seeds, methods, baseline=not (options.ablate or options.alone)),
    )
