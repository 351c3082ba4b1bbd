import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from zclust import InputError, analyze, analyze_traces, load_result, save_result
from zclust.functional.type_model import TypeModel
from zclust.responses import Event
from zclust.responses.protocol import Protocol
from zclust.responses.saved_types import SavedTypes, responses_to

TIMES = np.arange(240.0)
EVENTS = [Event("tone", onset, onset + 10) for onset in range(6, 240, 30)]
SHAPES = np.array([np.exp(-(((TIMES % 30 - peak) / 2) ** 2)) for peak in (9, 14, 19)])


def traces_of(kinds, seed):
    return 100 + 40 * SHAPES[kinds] + np.random.default_rng(seed).normal(0, 4, (len(kinds), 240))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The settings that apply three saved types, and the type of each of the shapes."""
    folder, protocol = tmp_path_factory.mktemp("types"), Protocol.shared_by([EVENTS], [1], "s")
    responses = responses_to(protocol, traces_of([0, 1, 2] * 30, 0), TIMES, EVENTS, centered=False)
    model = TypeModel.fit(responses.mean, counts=[3])
    SavedTypes(model, protocol, False).write(folder / "a.zclust-types")
    rows = "".join(f"{event.onset},10,tone\n" for event in EVENTS)
    (folder / "events.csv").write_text(f"onset (s),duration (s),name\n{rows}")
    files = {"types": folder / "a.zclust-types", "stimulus": folder / "events.csv"}
    options = {"preset": "activity", "frame_interval": 1, "n_basis": 60, **files}
    return options, model.predict(responses.mean[:3])[0]


def test_cells_take_the_saved_numbers(saved):
    options, types = saved
    kinds = [2, 0, 1] * 6
    traces = np.vstack([traces_of(kinds, 1), np.random.default_rng(2).normal(100, 4, (1, 240))])
    result = analyze_traces(traces, **options)
    assert_array_equal(result.cell_clusters, [*types[kinds], 0])
    assert result.names == ("type 1", "type 2", "type 3")


def test_an_absent_type_leaves_the_names_of_the_others(saved, tmp_path):
    options, types = saved
    kinds = np.flatnonzero(types > 1).repeat(6)
    save_result(analyze_traces(traces_of(kinds, 1), **options), tmp_path / "a.zclust")
    result = load_result(tmp_path / "a.zclust")
    assert result.names == ("type 2", "type 3")
    assert result.palette_slots.tolist() == [1, 2]
    assert_array_equal(result.cluster_types[result.cell_clusters - 1], types[kinds])
    assert result.with_joined([1, 2]).cluster_types.tolist() == [0]


def test_the_clusters_of_a_movie_take_them_too(saved):
    options, types = saved
    kinds = np.tile(np.repeat([1, 2, 0], 8), (12, 1))
    movie = traces_of(kinds.ravel(), 1).T.reshape(240, *kinds.shape)
    sweep = {"preset": "paper", "signal": "zscore", "clusters": 3, "covariance": "spherical"}
    result = analyze(movie, **options | sweep, threshold="0%")
    assert_array_equal(result.labels, types[kinds])
    assert_allclose(result.full_rate.raw[0], movie[:, types[kinds] == 1].mean(axis=1), rtol=1e-5)
    with pytest.raises(InputError, match="need the events tone"):
        analyze(movie, **options | {"stimulus": None})
