"""Results and settings of format version 2, against what the release that wrote them read."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from zclust import load_result, load_settings, save_result
from zclust.figures.palette import cluster_colors

DATA = Path(__file__).parents[1] / "data"
READINGS = json.loads((DATA / "version_2_readings.json").read_text("utf-8"))
PRESETS = "paper", "activity", "cells"


def check(result, preset):
    views = {
        "saved": result,
        "coarse": result.with_n_clusters(2),
        "fine": result.with_n_clusters(result.n_clusters + 3),
        "recommended": result.with_n_clusters(None),
    }
    for name, view in views.items():
        exact = {
            "labels": zlib.crc32(view.labels.astype("<u2").tobytes()),
            "names": list(view.names),
            "isolated": list(view.isolated),
            "cell_clusters": view.cell_clusters.tolist(),
            "cells_active": view.cells_active.tolist(),
            "warnings": [notice.code for notice in view.warnings],
            "colors": cluster_colors(view).tolist(),
        }
        close = {
            "reproducibility": view.reproducibility,
            "agreement": view.agreement,
            "confidence": np.nanmean(view.confidence),
            "traces": view.traces[:, ::10],
            "mean_functions": view.mean_functions[:, ::10],
            "dff": view.full_rate.dff[:, ::10],
            "curve": list(view.count_curve.values.values()),
            "stability": view.stability.seeds if view.stability else (),
        }
        assert exact == {key: READINGS[f"{preset}/{name}/{key}"] for key in exact}
        for key, values in close.items():
            expected = READINGS[f"{preset}/{name}/{key}"]
            np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-4, err_msg=key)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_result_opens_whole_and_survives_saving(preset, tmp_path):
    result = load_result(DATA / f"version_2_{preset}.zclust")
    check(result, preset)
    save_result(result, tmp_path / "again.zclust")
    check(load_result(tmp_path / "again.zclust"), preset)


@pytest.mark.parametrize("preset", PRESETS)
def test_settings_keep_their_meaning(preset):
    settings = load_settings(DATA / f"version_2_{preset}_settings.toml")
    saved = load_result(DATA / f"version_2_{preset}.zclust").settings
    assert settings.updated(stimulus=None) == saved.updated(stimulus=None)
    assert not settings.remove_artefacts
    assert (settings.clusters is None) == (preset != "paper")
