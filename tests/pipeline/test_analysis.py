import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.stats import zscore
from sklearn.metrics import adjusted_rand_score

from zclust import FunctionalGMM, Settings, analyze, open_movie, simulate

ACTIVITY = Settings(preset="activity")


def codes(result):
    return [notice.code for notice in result.warnings]


def ari(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


@pytest.mark.parametrize(
    ("options", "least"),
    [({}, 0.98), ({"photons": 5, "frames": 400}, 0.85), ({"planes": 3, "size": 48}, 0.98)],
    ids=["bright", "dim", "volume"],
)
def test_the_activity_preset_finds_the_assemblies(options, least):
    simulation = simulate(**{"size": 80, "assemblies": 6, "seed": 1, **options})
    result = analyze(simulation.movie, ACTIVITY)
    assert ari(result.labels, simulation.labels) > least
    assert abs(result.n_clusters - 6) <= 1
    assert codes(result) == []


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_intensity_does_not_matter(simulation, scale):
    result = analyze(simulation.movie * scale, ACTIVITY)
    assert ari(result.labels, simulation.labels) > 0.98


@pytest.mark.parametrize("preset", ["paper", "activity"])
@pytest.mark.parametrize("kind", ["still", "bleaching", "interpolated", "sparse photons"])
def test_noise_gets_no_map(simulation, preset, kind):
    rate = np.repeat(simulation.movie.mean(axis=0, keepdims=True) - 100, 200, axis=0)
    rate *= {"bleaching": np.geomspace(9, 5, 200)[:, None, None], "sparse photons": 1e-3}.get(
        kind, 1
    )
    movie = np.random.default_rng(0).poisson(rate).astype(float)
    if kind == "interpolated":
        movie = gaussian_filter(movie, (0, 0.7, 0.7))
    result = analyze(movie, Settings(preset=preset, pick=3))
    assert codes(result) == ["no_activity", "no_structure"]
    assert result.n_clusters == (preset == "paper")
    assert "no_activity" in repr(result)


@pytest.mark.parametrize("kind", ["single frames", "ramps", "one small cell"])
def test_unusual_activity_is_not_taken_for_noise(kind):
    rng = np.random.default_rng(0)
    movie = rng.normal(100, 1, (200, 40, 40))
    if kind == "single frames":
        movie[:, :20] += rng.normal(0, 1, (200, 1, 1))
    elif kind == "ramps":
        movie[:, :20] += np.linspace(0, 9, 200)[:, None, None]
    else:
        movie[:, 9:12, 9:12] += 3 * np.sin(np.arange(200) / 9)[:, None, None]
    result = analyze(movie, Settings(threshold="0%", clusters="1:3"))
    assert not {"no_activity", "no_structure"} & {*codes(result)}


def test_a_given_mask_replaces_the_threshold(simulation, tmp_path):
    movie, mask = simulation.movie.copy(), simulation.labels == 2
    movie[:, *np.argwhere(mask)[0]] = 5
    tifffile.imwrite(tmp_path / "mask.tif", mask.astype(np.uint8) * 255)
    result = analyze(movie, Settings(mask=tmp_path / "mask.tif", threshold=1e9, clusters=2))
    assert_array_equal(result.labels > 0, mask & (movie.std(axis=0) > 0))
    assert codes(result)[0] == "mask_reduced"
    assert "lost 1 pixel:" in result.warnings[0].message


@pytest.mark.parametrize("signal", ["raw", "zscore"])
def test_the_estimator_gives_the_pipelines_answer_on_its_traces(simulation, signal):
    options = {"n_basis": 8, "covariance": "full", "criterion": "bic"}
    result = analyze(simulation.movie, Settings(signal=signal, clusters=1, **options))
    traces = simulation.movie[:, result.fit.mask].T.astype(float)
    traces = traces if signal == "raw" else zscore(traces, axis=1, ddof=1)
    model = FunctionalGMM(1, **options).fit(traces)
    assert_allclose(result.mean_functions, model.mean_functions_, atol=1e-3)
    likelihood = result.count_curve.columns["log_likelihood (nats per pixel)"][0]
    assert likelihood == pytest.approx(model.log_likelihoods_[1], abs=1e-3)


def test_the_result_repeats_how_the_movie_was_opened(simulation, tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", simulation.movie)
    result = analyze(open_movie(tmp_path / "movie.tif", frames="10:90"), Settings(clusters=3))
    assert_array_equal(analyze(tmp_path / "movie.tif", result.settings).times, np.arange(10, 90))


def test_stability_tells_assemblies_from_arbitrary_splits(simulation):
    sound = analyze(simulation.movie, ACTIVITY.updated(stability=True))
    assert min(*sound.stability.seeds, sound.stability.halves) > 0.95
    assert sound.with_n_clusters(2).stability is None
    split = analyze(simulation.movie, Settings(signal="zscore", clusters=16, stability=True))
    assert split.stability.halves < 0.7
    assert (codes(sound), codes(split)) == ([], ["unstable"])


def test_the_recipe_warns_of_clusters_that_do_not_repeat_without_being_asked(simulation):
    sound = analyze(simulation.movie, Settings(signal="zscore", clusters="1:12", pick=4))
    assert sound.reproducibility.min() > 0.9
    split = sound.with_g(12)
    weak = np.flatnonzero(split.reproducibility < 0.7) + 1
    assert len(weak) > 1
    assert f"Clusters {', '.join(map(str, weak))} (" in split.warnings[-1].message
    assert split.confidence[np.isin(split.labels, weak)].max() < 0.7


def test_a_sweep_can_still_serve_the_activity_preset(simulation):
    result = analyze(simulation.movie, ACTIVITY.updated(criterion="bic", clusters="1:16"))
    assert result.g > result.n_clusters == 4
    assert ari(result.labels, simulation.labels) > 0.98


@pytest.mark.parametrize("preset", ["paper", "activity"])
def test_frames_are_left_out_by_hand_or_when_bad(simulation, preset):
    movie = simulation.movie.astype(np.float32)
    movie[7], movie[50] = np.nan, 0
    result = analyze(movie, Settings(preset=preset, exclude_frames="20:23", clusters="1:4"))
    gone = [7, 20, 21, 22] + [50] * (preset == "activity")
    assert_array_equal(result.times, np.delete(np.arange(100), gone))
    assert codes(result)[0] == "bad_frames"
    assert preset == "paper" or ari(result.labels, simulation.labels) > 0.98


def test_stimulus_correlations_use_the_binned_frames(simulation, tmp_path):
    driver = simulation.movie[:, simulation.labels == 3].mean(axis=1)
    np.savetxt(tmp_path / "light.csv", driver, header="light", comments="")
    settings = ACTIVITY.updated(stimulus=tmp_path / "light.csv", time_bin=2, frames="20:")
    result = analyze(simulation.movie, settings)
    expected = np.corrcoef(result.traces, driver[20:].reshape(-1, 2).mean(axis=1))[-1, :-1]
    assert_allclose(result.stimulus_correlations["light"], expected)
    assert expected.argmax() + 1 == np.median(result.labels[simulation.labels == 3])


def test_zebrafish_needs_more_splines_for_its_twelve_cycles(shared):
    path = shared / "recordings" / "zebrafish.tif"
    default = analyze(path, Settings(clusters=4))
    assert codes(default)[0] == "basis_too_coarse"
    finer = analyze(path, default.settings.updated(**default.warnings[0].remedy))
    assert "basis_too_coarse" not in codes(finer)
    spectra = np.abs(np.fft.rfft(finer.mean_functions))[:, 3:]
    assert np.median(spectra.argmax(axis=1) + 3) == 12

    movie = tifffile.imread(path)
    movie[120:] = np.roll(movie[120:], 3, axis=2)
    assert "motion" in codes(analyze(movie, Settings(clusters=4)))


def test_mouse_cortex_gives_cells_and_not_its_padded_border(shared):
    result = analyze(shared / "recordings" / "mouse_cortex.tif", Settings(preset="activity"))
    assert not result.labels[:, :3].any()
    assert 0.03 < (result.labels > 0).mean() < 0.3
    assert result.n_clusters > 10


def test_one_small_cell_is_one_cluster():
    movie = np.random.default_rng(0).normal(100, 1, (200, 24, 24))
    movie[:, 9:11, 9:11] += 9 * np.sin(np.arange(200) / 9)[:, None, None]
    result = analyze(movie, ACTIVITY)
    assert result.sizes.tolist() == [4]


def test_the_rest_in_a_movie_of_dff_is_not_taken_for_darkness():
    rng = np.random.default_rng(0)
    response = gaussian_filter(rng.normal(size=200), 3)[:, None, None]
    movie = rng.normal(0, 1, (200, 40, 56))
    movie[:, 8:32, 8:48] += 4 * response / response.std()
    result = analyze(movie, ACTIVITY)
    assert (len(result.times), result.n_clusters) == (200, 1)
