import pickle

import pytest

from zclust import Settings, SettingsError
from zclust.export.settings_file import stored


def test_the_defaults_are_the_papers():
    found = Settings()
    assert (found.signal, found.basis, found.n_basis) == ("raw", "bspline", 20)
    assert (found.clusters, found.covariance, found.criterion) == ((1, 60), "auto", "ddse")


def test_a_preset_yields_to_given_values_and_can_be_left():
    settings = Settings(preset="activity", signal="dff", seed=4)
    assert (settings.signal, settings.merge) == ("dff", "auto")
    assert settings.updated(preset="paper") == Settings(seed=4)
    assert pickle.loads(pickle.dumps(settings)) == settings


def test_only_a_given_range_bounds_the_evidence():
    assert Settings(preset="activity").clusters is None
    assert Settings().updated(criterion="evidence").clusters is None
    assert Settings(preset="activity").updated(criterion="bic").clusters == (1, 60)
    bounded = Settings(preset="activity", clusters="1:60")
    assert bounded.updated(seed=1).clusters == (1, 60)
    assert Settings.from_saved(stored(bounded)) == bounded
    assert Settings.from_saved({**stored(bounded), "clusters": "1:60"}).clusters is None


@pytest.mark.parametrize("value", ["2:5", range(2, 6), (2, 5), [2, 5]])
def test_ways_to_give_a_range(value):
    assert Settings(clusters=value).clusters == (2, 5)


@pytest.mark.parametrize(
    "values",
    [
        {"clusters": "0:5"},
        {"clusters": 2.5},
        {"clusters": range(1, 9, 2)},
        {"threshold": "101%"},
        {"threshold": "nan"},
        {"threshold": float("inf")},
        {"n_basis": True},
        {"bin": 0},
        {"merge": 1.5},
        {"seed": -1},
    ],
    ids=str,
)
def test_impossible_values_are_refused_by_name(values):
    with pytest.raises(SettingsError, match=f"{next(iter(values))} cannot be"):
        Settings(**values)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(SettingsError, match="Did you mean 'n_basis'"):
        Settings(nbasis=20)
