"""The types preset against k-means and FunctionalGMM, on cells whose anatomical types are known.

    python benchmarks/response_types.py FOLDER      # which holds retina.npz and tectum_evoked.npz

Each score is the adjusted mutual information over all labelled cells. Those that the preset leaves
out count as one further cluster.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import table
from scipy import signal, stats
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score

import zclust

SEEDS = range(5)


def by_preset(traces, fps, frames, kinds, seed=0):
    """As a user would: traces, and a table of the events at these frames, if there are any."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv" if len(frames) else None
        if path:
            names = [f"stimulus {kind}" for kind in kinds]
            events = {"onset": frames / fps, "duration": 1.0, "event": names}
            pd.DataFrame(events).to_csv(path, index=False)
        times = np.arange(traces.shape[1]) / fps
        return zclust.analyze_traces(traces, times, preset="types", stimulus=path, seed=seed)


def retina(data) -> None:
    traces, fps, known = data["traces"], float(data["fps"]), data["label"] != ""
    frames, kinds = np.arange(0, 1240, 31), np.tile(data["angles"], 5)
    means = stats.zscore(signal.detrend(traces).reshape(len(traces), 5, -1).mean(axis=1), axis=1)

    def row(name, method):
        runs = [method(seed) for seed in SEEDS]
        scores = [adjusted_mutual_info_score(data["label"][known], run[known]) for run in runs]
        count = int(np.median([len(np.unique(run[run > 0])) for run in runs]))
        return [name, count, f"{np.mean(scores):.3f} ({min(scores):.3f} to {max(scores):.3f})"]

    def preset(events):
        return lambda seed: (
            by_preset(traces, fps, frames[events], kinds[events], seed).cell_clusters
        )

    def kmeans(count):
        return lambda seed: KMeans(count, n_init=10, random_state=seed).fit_predict(means) + 1

    def mixture(values, **options):
        return lambda seed: (
            zclust.FunctionalGMM(random_state=seed, **options).fit_predict(values) + 1
        )

    methods = {
        "`--preset types`": preset(slice(None)),
        "The same, without the table of events": preset(slice(0)),
        "k-means on mean responses, told the 48 types": kmeans(48),
        "The same, told 13": kmeans(13),
        "`FunctionalGMM` on the traces": mixture(traces),
        'The same on mean responses, `n_basis="auto"`': mixture(means, n_basis="auto"),
    }
    table(["Retina", "Clusters", "AMI (range of 5 seeds)"], (row(*m) for m in methods.items()))


def tectum(data) -> None:
    frames, rng = np.flatnonzero(data["stim"]), np.random.default_rng(0)
    traces, kinds = data["traces"], data["stim"][frames]
    moved = np.sort(rng.choice(traces.shape[1], len(frames), replace=False))

    def row(name, onsets):
        labels = by_preset(traces, float(data["fps"]), onsets, kinds).cell_clusters
        return [name, f"{np.count_nonzero(labels)} of {len(labels)}", labels.max()]

    rows = [row("The true onsets", frames), row("Onsets at random", moved)]
    table(["Tectum", "Cells that respond", "Types"], rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", zclust.ZclustWarning)
    retina(np.load(Path(sys.argv[1]) / "retina.npz"))
    tectum(np.load(Path(sys.argv[1]) / "tectum_evoked.npz"))
