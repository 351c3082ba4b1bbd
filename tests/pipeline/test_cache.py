import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from zclust import Settings, analyze, open_movie, simulate
from zclust.clustering import sweep
from zclust.imaging.traces import Traces
from zclust.pipeline import Pipeline, evidence, preparation, stages
from zclust.pipeline.cache import StageCache

WORK = {
    "survey": (preparation, "survey"),
    "prepare": (preparation, "prepare"),
    "summary": (stages, "summarise"),
    "traces": (Traces, "loaded"),
    "curves": (Traces, "project"),
    "mixtures": (sweep, "fit_sweep"),
    "search": (evidence, "find_clusters"),
}
SWEEP = [
    ({}, ""),
    ({"criterion": "icl"}, ""),
    ({"criterion": "ddse", "pick": 2, "n_clusters": 2, "merge": "auto"}, ""),
    ({"min_area": 2, "threshold": "0%"}, "traces curves mixtures"),
    ({"threshold": -1}, ""),  # the same mask
    ({"covariance": "diag"}, "mixtures"),
    ({"clusters": "1:2"}, "mixtures"),
    ({"signal": "dff"}, "curves mixtures"),
    ({"n_basis": 6}, "curves mixtures"),
    ({"exclude_frames": "3"}, "prepare summary traces curves mixtures"),
    ({"bin": 2}, "survey prepare summary traces curves mixtures"),
    ({"stability": True}, "mixtures"),
    ({"criterion": "bic"}, ""),
]
EVIDENCE = [
    ({"n_clusters": 2, "restarts": 2, "merge": 0.5}, ""),
    ({"seed": 1}, "search"),
    ({"criterion": "bic"}, "curves mixtures"),
    ({"criterion": "evidence"}, ""),
]


@pytest.mark.parametrize(
    ("first", "steps"),
    [({"criterion": "bic"}, SWEEP), ({"preset": "activity"}, EVIDENCE)],
    ids=["sweep", "evidence"],
)
def test_only_what_a_change_bears_on_is_done_again(monkeypatch, first, steps):
    done = {}
    for name, (owner, attribute) in WORK.items():

        def noted(*arguments, name=name, work=getattr(owner, attribute), **options):  # noqa: B008
            done[name] = None
            return work(*arguments, **options)

        monkeypatch.setattr(owner, attribute, noted)
    movie = simulate(frames=60, size=32, assemblies=2).movie
    settings = Settings(clusters="1:3", covariance="spherical", n_basis=8, **first)
    with Pipeline(open_movie(movie)) as pipeline:
        pipeline.run(settings)
        for change, expected in steps:
            done.clear()
            settings = settings.updated(**change)
            result = pipeline.run(settings)
            assert list(done) == expected.split(), change
    fresh = analyze(movie, settings)
    assert_array_equal(result.labels, fresh.labels)
    assert_array_equal(result.traces, fresh.traces)
    assert (result.stability, result.warnings) == (fresh.stability, fresh.warnings)


def test_a_stage_depends_on_a_setting_only_while_it_reads_it():
    cached, calls = StageCache(), []

    def stage(settings):
        calls.append(None)
        return settings.offset if settings.signal == "dff" else -1

    changes = [{}, {"offset": 5}, {"offset": 5, "signal": "dff"}, {"offset": 7, "signal": "dff"}]
    assert [cached(stage, Settings(**change)) for change in changes] == [-1, -1, 5, 7]
    assert len(calls) == 3


def test_an_answer_and_those_made_from_it_are_freed_before_it_is_made_again():
    cached, old = StageCache(), []

    def first(size):
        assert not any(reference() is not None for reference in old)
        return np.zeros(size)

    old.extend(map(weakref.ref, [cached(first, 1), cached(np.negative, cached(first, 1))]))
    assert all(reference() is not None for reference in old)
    assert len(cached(first, 2)) == 2
