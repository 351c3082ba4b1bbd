import csv
from dataclasses import replace

import numpy as np
import pytest

from zclust.errors import Notice, SettingsError
from zclust.functional import paper
from zclust.mixture import Mixture, Sweep, select
from zclust.mixture.selection import ddse, slope_path

N, EACH = 10_000, 20


def sweep_of(log_likelihoods, first=1, entropies=None):
    mixtures = {
        g: Mixture(np.ones(g) / g, None, None, value, (entropies or {}).get(g, 0.0), EACH * g - 1)
        for g, value in enumerate(log_likelihoods, first)
    }
    return Sweep(mixtures, "full", N, N, np.zeros(1), np.eye(1))


def elbow(at, models, slope=1.5):
    g = np.arange(1, models + 1)
    return (
        np.minimum(g, at) + slope * EACH * g / N + np.random.default_rng(0).normal(0, 1e-5, models)
    )


def rows(path, **wanted):
    with path.open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


@pytest.mark.parametrize("data", ["datacapushe", "datapartialcapushe"])
def test_ddse_gives_the_slopes_and_answers_of_capushe(shared, data):
    folder = shared / "reference"
    models = sorted(rows(folder / f"{data}.csv"), key=lambda row: float(row["pen"]))
    x, contrast = (np.array([float(row[key]) for row in models]) for key in ("pen", "contrast"))
    path = rows(folder / "ddse_reference_kappa.csv", data=data, settings="default")
    (summary,) = rows(folder / "ddse_reference_summary.csv", data=data, settings="default")

    slopes, choices = slope_path(x, contrast)
    slope = ddse(x, contrast)

    assert slopes == pytest.approx([float(row["kappa"]) for row in path], rel=1e-6)
    assert [models[i]["model"] for i in choices] == [row["model_hat"] for row in path]
    assert models[np.argmin(contrast + 2 * slope * x)]["model"] == summary["model"]
    assert slope == slopes[len(models) - int(summary["points_used"])]


def test_ddse_recovers_a_known_slope_and_reports_equation_10():
    values = elbow(7, 30)
    selection = select(sweep_of(values))
    assert (selection.g, selection.criterion, selection.notices) == (7, "ddse", ())
    assert selection.slope == pytest.approx(1.5, abs=0.01)
    assert selection.values[9] == pytest.approx(-values[8] + 2 * selection.slope * 179 / N)


def test_the_values_of_ddse_are_the_papers_criterion():
    points = np.random.default_rng(0).normal(size=(N, 2))
    psi = paper.m_step(points, np.eye(3)[np.arange(N) % 3])
    values = elbow(3, 30)
    sweep = sweep_of(values - values[2] + paper.log_likelihood(points, psi) / N)
    sweep.mixtures[3] = replace(sweep.mixtures[3], n_parameters=paper.penalty(3, 2))
    selection = select(sweep)
    assert selection.values[3] == pytest.approx(paper.criterion(points, psi, selection.slope))


@pytest.mark.parametrize("fall", [0, 1e-3])
def test_a_flat_tail_does_not_flatten_the_slope(fall):
    values = elbow(4, 25)
    selection = select(sweep_of([*values, *[values[-1] - fall] * 35]))
    assert (selection.g, selection.slope) == (4, pytest.approx(1.5, abs=0.01))


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (elbow(3, 9), "at least 10"),
        (elbow(3, 30, slope=-1), "hardly rises"),
        (elbow(3, 30, slope=0.1), "hardly rises"),
        (np.minimum(np.arange(1.0, 31), 3), "hardly rises"),
    ],
)
def test_ddse_falls_back_to_bic_and_says_why(values, reason):
    selection = select(sweep_of(values))
    assert (selection.g, selection.criterion, selection.slope) == (3, "bic", None)
    (notice,) = selection.notices
    assert notice.code == "criterion_fallback"
    assert reason in notice.message


def test_ddse_needs_a_long_run():
    selection = select(sweep_of(-1 / np.arange(1, 201) ** 0.1 * 100))
    assert selection.criterion == "bic"
    assert "does not settle" in selection.notices[0].message


def test_icl_is_bic_plus_the_overlap():
    sweep = sweep_of([0, 1, 1.1, 1.1], entropies={3: 0.2, 4: 0.3})
    bic, icl = select(sweep, "bic"), select(sweep, "icl")
    assert bic.values[3] == pytest.approx(-2 * N * 1.1 + 59 * np.log(N))
    assert icl.values[3] == pytest.approx(bic.values[3] + 2 * N * 0.2)
    assert (bic.g, icl.g) == (3, 2)


@pytest.mark.parametrize(
    ("values", "first", "remedies"),
    [
        ([1, 2, 3], 1, [{"clusters": "1:6"}]),
        ([1, 1, 1], 4, [{"clusters": "1:6"}]),
        ([1, 1, 1], 1, []),
        ([1], 5, []),
    ],
)
def test_a_choice_at_the_end_of_the_range_warns(values, first, remedies):
    notices = select(sweep_of(values, first), "bic").notices
    assert [(n.code, n.remedy) for n in notices] == [("criterion_at_limit", r) for r in remedies]


def test_a_wider_range_is_no_remedy_for_a_truncated_sweep():
    sweep = replace(sweep_of([1, 2, 3]), notices=(Notice("sweep_truncated", ""),))
    (notice,) = select(sweep, "bic").notices
    assert (notice.code, notice.remedy) == ("criterion_at_limit", {})


def test_an_unknown_criterion_is_refused():
    with pytest.raises(SettingsError, match="ddse, bic, icl"):
        select(sweep_of([1]), "aic")
