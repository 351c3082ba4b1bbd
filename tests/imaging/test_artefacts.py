"""Artefacts are planted in a small movie, which is compared with the same photons without them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from zclust import InputError, Settings, SettingsError, open_movie
from zclust.imaging.defects.nuisance import Nuisance, follows_movement, movement_notices
from zclust.imaging.mask import threshold_mask
from zclust.pipeline import Pipeline
from zclust.progress import silent

M, SIDE = 128, 64
ROWS, COLUMNS = np.indices((SIDE, SIDE))
CELL = np.hypot(ROWS - 20, COLUMNS - 40) <= 4
NOISE = np.random.default_rng(0).normal(0, 10, (M, SIDE, SIDE))


def anatomy(seed=1):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), 1.5)
    return 300 + 80 * texture / texture.std()


def wander(seed, size, shape=()):
    steps = np.random.default_rng(seed).normal(size=(M, *shape))
    walk = signal.lfilter([1], [1, -0.85], steps, axis=0)
    return size * (walk - walk.mean(axis=0)) / walk.std()


REST = anatomy()
STILL = REST + NOISE
TRANSIENTS = 60 * signal.lfilter([1], [1, -0.8], np.arange(M) % 23 == 5)[:, None, None]


def moved(shifts, fields):
    """The anatomy, with each pixel shifted by the sum of some time courses times fields."""
    places = np.array([ROWS, COLUMNS]) - np.tensordot(shifts, fields, 1)
    return np.array([ndimage.map_coordinates(REST, each, mode="nearest") for each in places])


SHIFTS = np.column_stack([wander(2, 0.3), wander(3, 0.3)])
TREMBLING = moved(SHIFTS, np.eye(2)[..., None, None]) + NOISE
REFOCUSING = wander(4, 0.1)[:, None, None] * (anatomy(5) - REST)


def prepared(movie, **options):
    settings = Settings(**{"remove_artefacts": True, **options})
    return Pipeline(open_movie(movie.astype(np.float32), **settings.reading())).prepared(settings)


def values(done):
    return np.concatenate(done.frames.map(lambda span: span.frames, "", silent))


def names(done):
    return [each.name for each in done.quality.nuisances]


def codes(done):
    return [notice.code for notice in done.notices]


def error(found, expected):
    """The root mean square of a difference, apart from each pixel's mean."""
    return np.sqrt(np.var(found - expected, axis=0).mean())


def test_activity_alone_is_left_as_it_is():
    layers = wander(6, 20, (4,))[:, ROWS // 16]
    movie = STILL + TRANSIENTS * CELL + layers + wander(7, 0.1)[:, None, None] * REST
    done = prepared(movie)
    assert (names(done), codes(done)) == ([], [])
    assert_array_equal(values(done), movie.astype(np.float32))


@pytest.mark.parametrize("margin", [0, 8])
@pytest.mark.parametrize(("width", "kinds"), [(4, 2), (8, 2), (8, 5), (16, 3)])
def test_straight_bands_of_activity_are_not_taken_for_noise(width, kinds, margin):
    bands = wander(19, 20, (kinds,))[:, COLUMNS // width % kinds]
    inside = np.pad(np.ones((SIDE - 2 * margin,) * 2), margin)
    assert not names(prepared(STILL + bands * inside))


def test_trembling_is_measured_in_pixels_and_removed():
    done = prepared(TREMBLING)
    assert names(done) == ["motion_1", "motion_2"]
    assert error(values(done), STILL) < 0.25 * error(TREMBLING, STILL)
    traces = np.array([each.trace for each in done.quality.nuisances])
    assert_allclose(np.hypot(*traces), np.hypot(*SHIFTS.T), atol=0.08)


def test_each_plane_loses_its_own_motion():
    turning = moved(wander(8, 0.015)[:, None], np.array([[COLUMNS - 32, 32 - ROWS]])) + NOISE
    found = values(prepared(np.stack([STILL, turning], axis=1), axes="TZYX"))
    assert_array_equal(found[:, 0], STILL.astype(np.float32))
    assert error(found[:, 1], STILL) < 0.25 * error(turning, STILL)


def test_a_response_that_coincides_with_motion_is_kept():
    response = 100 * SHIFTS[:, :1, None] * CELL
    found = values(prepared(TREMBLING + response))
    assert error(found[:, CELL], (STILL + response)[:, CELL]) < 0.1 * response[:, CELL].std()


def test_artefacts_are_only_warned_of_unless_they_are_to_be_removed():
    movie = TREMBLING + wander(9, 5, (SIDE, 1))
    done = prepared(movie, remove_artefacts=False)
    assert codes(done) == ["residual_motion", "line_noise"]
    assert all(notice.remedy == {"remove_artefacts": True} for notice in done.notices)
    assert_array_equal(values(done), movie.astype(np.float32))


LINES = {
    "offset": ("rows", wander(10, 8, (SIDE, 1))),
    "columns": ("columns", wander(11, 8, (1, SIDE))),
    "gain": ("rows", wander(12, 0.03, (SIDE, 1)) * REST),
    "hum": ("rows", 10 * np.sin(ROWS / 4 + np.arange(M)[:, None, None] / 3)),
}


@pytest.mark.parametrize(("name", "noise"), LINES.values(), ids=LINES)
def test_noise_along_lines_is_removed_without_the_cells_on_them(name, noise):
    clean = STILL + TRANSIENTS * CELL
    done = prepared(clean + noise)
    assert (names(done), codes(done)) == ([name], ["line_noise"])
    # The mean of a line's own noise, 10 / 8, is lost with it.
    assert error(values(done), clean) < 1.6
    beside = np.roll(CELL, 20, axis=int(name == "rows"))
    left = (values(done) - clean)[:, beside].mean(axis=1)
    assert abs(np.polyfit(TRANSIENTS.ravel(), left, 1)[0]) < 0.03  # a plain mean gives 0.11


def test_axial_movement_marks_only_the_traces_that_follow_it():
    movie = STILL + REFOCUSING + TRANSIENTS * CELL
    done = prepared(movie)
    assert names(done) == ["axial"]
    rising = (anatomy(5) - REST > 100) & ~CELL
    traces = np.array([movie[:, pixels].mean(axis=1) for pixels in (CELL, rising)])
    marked = follows_movement(traces, done.quality.nuisances)
    assert marked.tolist() == [False, True]
    (notice,) = movement_notices(marked)
    assert (notice.code, notice.message[:17]) == ("movement_artefact", "Cluster 2 follows")


def test_slow_traces_seldom_follow_movement_by_chance():
    motion = [Nuisance("", "motion", True, tuple(wander(seed, 1))) for seed in range(3)]
    assert follows_movement(wander(20, 1, (500,)).T, motion).mean() < 0.02


def test_a_reference_is_regressed_out_but_not_the_activity_that_leaks_into_it():
    clean = STILL + TRANSIENTS * CELL
    reference = REST + NOISE[::-1] + REFOCUSING + 0.05 * TRANSIENTS * CELL
    movie = np.stack([reference, clean + REFOCUSING], axis=1)
    done = prepared(movie, axes="TCYX", reference_channel=0)
    assert all(each.removed for each in done.quality.nuisances)
    assert error(values(done), clean) < 0.15 * REFOCUSING.std()
    assert values(done)[:, CELL].mean(axis=1).std() > 0.85 * TRANSIENTS.std()


def test_a_reference_drives_the_registration():
    steps = np.arange(40) % 5 - 2
    marker = np.array([np.roll(REST, step, axis=1) for step in steps]) + NOISE[:40]
    movie = np.stack([300 + NOISE[40:80], marker], axis=1)
    done = prepared(movie, axes="TCYX", reference_channel=1, motion_correction=True)
    assert_allclose(done.frames.correction.shifts[:, 1], -steps, atol=0.1)


def test_a_ratio_divides_frames_less_the_offset():
    lamp = 1 + wander(13, 0.1)[:, None, None]
    ratio = 2 + TRANSIENTS * CELL / 60
    movie = 100 + np.stack([ratio * REST * lamp, REST * lamp], axis=1).clip(0)
    done = prepared(movie, axes="TCYX", reference_channel=1, signal="ratio", offset=100)
    assert_allclose(values(done)[:, REST > 150], ratio[:, REST > 150], rtol=1e-5)


def test_a_ratio_over_a_dim_reference_is_bounded_and_warned_of():
    movie = np.stack([STILL[:16], 5 + NOISE[16:32]], axis=1)
    done = prepared(movie, axes="TCYX", reference_channel=1, signal="ratio")
    assert codes(done) == ["dim_reference"]
    assert np.abs(values(done)).max() < STILL.max() / 19


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"signal": "ratio"}, SettingsError, "--reference-channel"),
        ({"channel": 1, "reference_channel": 1}, InputError, "its own reference"),
        ({"reference_channel": 2}, InputError, "no channel 2"),
        ({"reference_channel": 1, "signal": "ratio", "offset": 1e4}, InputError, "no light"),
    ],
)
def test_an_impossible_reference_is_refused(options, kind, words):
    with pytest.raises(kind, match=words):
        prepared(np.stack([STILL[:8]] * 2, axis=1), axes="TCYX", **options)


@pytest.mark.parametrize(("period", "frames"), [(2, None), (2, "3:"), (3, None)])
def test_the_remedy_for_alternating_frames_picks_out_the_signal(period, frames):
    movie = np.repeat(0.5 * STILL[:40], period, axis=0)
    movie[1::period] = (STILL + TRANSIENTS * CELL)[40:80]
    (notice,) = prepared(movie[:-1], frames=frames, bad_frames="drop").notices
    assert notice.code == "alternating_frames"
    found = values(prepared(movie[:-1], **notice.remedy))
    assert_array_equal(found, movie[1::period][bool(frames) : 39].astype(np.float32))


def test_alternation_is_noticed_where_only_the_activity_differs():
    movie = np.concatenate([STILL, REST + NOISE[:, ::-1]])
    movie[1::2] += wander(17, 5)[:, None, None]
    (notice,) = prepared(movie).notices
    assert notice.remedy == {"n_channels": 2, "channel": 1}


@pytest.mark.parametrize("gain", [1.5, 0.3])
def test_another_animal_is_noticed_at_its_first_frame(gain):
    movie = STILL.copy()
    movie[77:] += gain * anatomy(14) - REST
    done = prepared(movie, bad_frames="drop")
    assert done.quality.field_changes == (77,)
    assert "field_changed" in codes(done)


def test_cells_that_take_turns_in_a_featureless_field_are_no_other_field():
    sets = np.array([anatomy(seed) > 400 for seed in range(30, 34)])
    events = np.arange(M)[:, None] % 50 == [5, 14, 30, 39]
    courses = signal.lfilter([100], [1, -0.8], events, axis=0)
    assert not prepared(NOISE + np.tensordot(courses, sets, 1)).quality.field_changes


@pytest.mark.parametrize("frames_on", [8, 22])
def test_a_featureless_baseline_is_not_called_dark(frames_on):
    responding = (np.arange(M) + 5) % 32 >= 32 - frames_on
    movie = 80 + NOISE[:, :32, 24:56] / 3 + 90 * responding[:, None, None] * CELL[:32, 24:56]
    assert not prepared(movie, bad_frames="drop").quality.left_out


def test_a_first_frame_at_rest_is_not_called_torn():
    cells = (anatomy(18) > 380) * 150.0
    movie = 80 + NOISE + np.roll(0.9 ** np.arange(M), 1)[:, None, None] * cells
    assert not prepared(movie, bad_frames="drop").quality.left_out


def test_scattered_light_is_left_out_of_the_mask_but_not_dim_tissue():
    wave, tissue = wander(15, 0.3)[:, None, None], COLUMNS < 24
    light = np.where(tissue, 1000, 60) * (1 + wave) + TRANSIENTS * CELL
    own = np.where(tissue, 1000 * (1 + wave), 60 + wander(16, 18)[:, None, None])
    settings = Settings(mask_by="coactivity")
    masks = [
        threshold_mask(Pipeline(open_movie(each + NOISE)).summary(settings), settings)
        for each in (light, own)
    ]
    assert masks[0][tissue | CELL].all()
    assert masks[0][~tissue & ~ndimage.binary_dilation(CELL, iterations=5)].mean() < 0.02
    assert masks[1].all()


def test_a_preview_reads_a_sample_and_estimates_the_summary(monkeypatch):
    monkeypatch.setattr("zclust.imaging.preview.VALUES", 32 * SIDE**2)
    preview = Pipeline(open_movie(STILL)).preview(Settings())
    assert preview.grid.n_frames == M
    assert (preview.images["mean"] - REST).std() == pytest.approx(10 / 32**0.5, rel=0.05)
    assert Pipeline(open_movie(STILL[:40])).preview(Settings()) is None
