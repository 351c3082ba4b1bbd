"""Studies of many animals: their types, their findings, their false alarms and their speed.

python benchmarks/experiments.py simulated|bees|null|scale [FOLDER OF REAL TRACES]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from common import SCRATCH, run_measured, table
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from zclust.simulation import simulate_study
from zclust.study import analyze_study
from zclust.study.comparisons import compare, contrasts
from zclust.study.measures import MEASURES
from zclust.study.notices import animal_information


def found_in(study):
    return study.comparisons[study.comparisons["p_adjusted"] < 0.05]


def simulated(scratch, seeds):
    """The drug halves the response of the second type."""

    def score(movies, photons, seed):
        folder = scratch / f"{movies}-{photons}-{seed}"
        given = simulate_study(folder, movies=movies, photons=photons, seed=seed)
        study = analyze_study(given, folder / "out")
        read = tifffile.imread if movies else np.load
        truth = np.hstack([read(folder / "truth" / r.paths[0].name).flat for r in study.recordings])
        types = np.hstack([(r.type_map if movies else r.types).flat for r in study.recordings])
        planted = str(np.bincount(types[truth == 2])[1:].argmax() + 1)
        differing = set(found_in(study)["type"]) - {"all"}
        agreement = adjusted_rand_score(truth[truth > 0], types[truth > 0])
        return study.n_types, agreement, planted in differing, bool(differing - {planted})

    def row(movies, photons):
        count = max(seeds // 5, 1) if movies else seeds
        counts, agreement, hit, false = np.array(
            [score(movies, photons, s) for s in range(count)]
        ).T
        given = "movies" if movies else "cells' traces"
        return (
            given,
            photons,
            count,
            sum(counts == 4),
            agreement.min(),
            int(sum(hit)),
            int(sum(false)),
        )

    heads = ["Input", "Photons", "Studies", "With 4 types", "Lowest ARI", "Effect found"]
    cases = (False, 60), (False, 1), (True, 60), (True, 10)
    table([*heads, "Another type too"], (row(*case) for case in cases))


def bee_table(folder, scratch):
    """Write each bee's two runs, and return the rows of a study and each trace's glomerulus."""
    bees, rows = dict(np.load(folder / "bees.npz")), []
    onsets = np.flatnonzero(np.diff(bees["stim_on"].astype(int)) > 0) + 1
    events = {"onset (s)": onsets / bees["fps"], "duration (s)": 4}
    names = [f"odour {level}" for level in bees["concentration"][onsets]]
    pd.DataFrame(events | {"name": names}).to_csv(scratch / "odours.csv", index=False)
    for animal in dict.fromkeys(bees["animal"]):
        own = bees["animal"] == animal
        treatment = bees["second_treatment"][own][0]
        for run, condition in ("traces", "first"), ("traces_second", treatment):
            np.save(path := scratch / f"{animal}_{condition}.npy", bees[run][own])
            rows.append(
                [path, animal, condition, scratch / "odours.csv", 1 / bees["fps"], treatment]
            )
    columns = ["recording", "animal", "condition", "stimulus", "frame_interval", "group"]
    return pd.DataFrame(rows, columns=columns), bees["label"][:11]


def bees(folder, scratch):
    rows, glomeruli = bee_table(folder, scratch)

    def row(groups, centered):
        chosen = rows[rows["group"].isin(groups)].drop(columns="group")
        study = analyze_study(chosen, scratch / "out", center_animals=centered, overwrite=True)
        truth = np.tile(glomeruli, study.members["recording"].nunique())
        tests = study.comparisons.query("type == 'all' and measure == 'peak'").set_index(
            "condition"
        )
        change = tests["p"].filter(like="minus").filter(like="SAL") if "SAL" in groups else []
        warned = any(notice.code == "types_follow_animals" for notice in study.warnings)
        information = animal_information(study.members)
        return (
            *("+".join(groups), centered, study.n_types, information, warned),
            adjusted_mutual_info_score(truth, study.members["type"]),
            *(len(study.comparisons), tests.loc["PTX", "p_adjusted"]),
            change.get("SAL minus first", "") if len(groups) == 2 else "",
        )

    heads = ["Bees", "Centred", "Types", "AMI, animal", "Warned", "AMI, glomerulus", "Tests"]
    groups = ["PTX"], ["PTX", "SAL"], ["CGP", "COC", "PTX", "SAL"]
    cases = (row(each, centered) for each in groups for centered in (False, True))
    table([*heads, "Peak under PTX, corrected p", "Against saline, p"], cases)


def retina_table(folder, scratch):
    """Write each field of the retina as if it were an animal."""
    retina = dict(np.load(folder / "retina.npz"))
    onsets = 31 * np.arange(40) / retina["fps"]
    events = {
        "onset (s)": onsets,
        "duration (s)": 2,
        "name": [f"bar {a}" for a in retina["angles"]] * 5,
    }
    pd.DataFrame(events).to_csv(scratch / "bars.csv", index=False)
    rows = []
    for field in np.unique(retina["field"]):
        np.save(path := scratch / f"field_{field}.npy", retina["traces"][retina["field"] == field])
        rows.append([path, field, "one", scratch / "bars.csv", 1 / retina["fps"]])
    columns = ["recording", "animal", "condition", "stimulus", "frame_interval"]
    return pd.DataFrame(rows, columns=columns)


def null(folder, scratch, draws):
    """Types are blind to condition, so one fit serves every draw of the conditions."""
    rng = np.random.default_rng(0)
    # The first runs of two bees are in the file twice, under two names each.
    first = bee_table(folder, scratch)[0].query("condition == 'first'").drop(columns="group")
    first = first[~first["animal"].isin(["COC_1", "COC_2"])]

    def rate(animals, size, paired):
        names, count = animals["animal"].unique(), 0
        for _ in range(draws):
            drawn = rng.permutation(names)[: 2 * size]
            condition = dict(zip(drawn, ["a"] * size + ["b"] * size, strict=True))
            own = animals[animals["animal"].isin(drawn)]
            own = own.assign(condition=own["animal"].map(condition))
            if paired:
                own["animal"] = own["animal"].map({n: str(i % size) for i, n in enumerate(drawn)})
            count += (compare(own, MEASURES, contrasts(own))["p_adjusted"] < 0.05).any()
        return 100 * count / draws

    def rows():
        for name, given, centered, sizes in (
            ("bees", first, False, (3, 6, 14)),
            ("bees, centred", first, True, (3, 6, 14)),
            ("fields of the retina", retina_table(folder, scratch), False, (3, 4)),
        ):
            study = analyze_study(given, scratch / "out", center_animals=centered, overwrite=True)
            for size in sizes:
                yield name, study.n_types, size, *(rate(study.animals, size, p) for p in (0, 1))

    print(f"Per cent of {draws} studies with any finding, where conditions are given at random\n")
    table(["Animals", "Types", "In each condition", "Unpaired", "Paired"], rows())


def scale():
    folder = SCRATCH / "hundred-recordings"
    if not (folder / "study.csv").exists():
        simulate_study(folder, animals=50, movies=False, size=222, trials=20)
    cells, frames = np.load(folder / "fish_01.npy").shape
    done = run_measured(
        "-m", "zclust", "study", folder / "study.csv", "-o", folder / "out", "--overwrite"
    )
    heads = ["Recordings", "Cells in each", "Frames in the first", "Seconds", "MB"]
    table(heads, [[100, cells, frames, done.seconds, round(done.megabytes)]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["simulated", "bees", "null", "scale"])
    parser.add_argument("folder", type=Path, nargs="?", help="with bees.npz and retina.npz")
    parser.add_argument("--seeds", type=int, default=10, help="simulated studies of traces")
    parser.add_argument("--draws", type=int, default=200, help="of random conditions")
    options = parser.parse_args()
    if options.part in ("bees", "null") and not options.folder:
        parser.error(f"{options.part} needs the folder of real traces")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        {
            "simulated": lambda: simulated(scratch, options.seeds),
            "bees": lambda: bees(options.folder, scratch),
            "null": lambda: null(options.folder, scratch, options.draws),
            "scale": scale,
        }[options.part]()
