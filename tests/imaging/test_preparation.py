import json
from dataclasses import asdict, replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import TypeAdapter

from zclust import InputError, Movie, Settings, SettingsError, simulate
from zclust.imaging import store
from zclust.imaging.defects.quality import Quality
from zclust.imaging.frames import BinnedMovie
from zclust.pipeline import Pipeline
from zclust.progress import silent
from zclust.settings.frame_numbers import format_frames, parse_frames

DARK = 100
TIMES = np.arange(160)[:, None, None]


@pytest.fixture(scope="module")
def brain():
    return simulate(frames=160, size=64, assemblies=4)


@pytest.fixture
def movie(brain):
    return brain.movie.astype(np.float32)


def prepare(movie, client=None, **options):
    if not isinstance(movie, Movie):
        movie = Movie(da.from_array(movie, chunks=(7, *movie.shape[1:]), name=False))
    return Pipeline(movie, client).prepared(Settings(**{"bad_frames": "drop", **options}))


def values(frames):
    return np.concatenate(frames.map(lambda span: span.frames, "", silent))


def codes(prepared):
    return [notice.code for notice in prepared.notices]


def test_a_clean_movie_is_given_as_it_is(movie):
    prepared = prepare(movie)
    assert_array_equal(values(prepared.frames), movie)
    assert not prepared.notices
    assert np.corrcoef(prepared.quality.brightness, movie.mean(axis=(1, 2)))[0, 1] > 0.99


DEFECTS = {
    "dropped": ("blank", np.s_[40:41], lambda x, rng: 0),
    "nan": ("not_finite", np.s_[40:41], lambda x, rng: np.nan),
    "infinite lines": ("not_finite", np.s_[40:41, 20:30], lambda x, rng: np.inf),
    "late shutter": ("dark", np.s_[:5], lambda x, rng: rng.normal(DARK, 1, x.shape)),
    "long pause": ("dark", np.s_[50:110], lambda x, rng: rng.normal(DARK, 1, x.shape)),
    "dimmed": ("dark", np.s_[70:72], lambda x, rng: DARK + 0.2 * (x - DARK)),
    "flash": ("flash", np.s_[40:43], lambda x, rng: x + rng.poisson(80, x.shape)),
    "last flash": ("flash", np.s_[159:], lambda x, rng: x + rng.poisson(200, x.shape)),
    "many flashes": ("flash", np.s_[2::4], lambda x, rng: x + rng.poisson(200, x.shape)),
    "flashed lines": ("flash", np.s_[40:41, 24:26], lambda x, rng: x + rng.poisson(200, x.shape)),
    "torn": ("torn", np.s_[40:41, 28:], lambda x, rng: np.roll(x, 24, axis=-1)),
    "cut short": ("torn", np.s_[40:41, 50:], lambda x, rng: 0),
}


@pytest.mark.parametrize(("cause", "where", "spoil"), DEFECTS.values(), ids=DEFECTS)
def test_bad_frames_are_named_and_left_out_before_binning(movie, cause, where, spoil):
    bad = np.zeros(movie.shape, bool)
    bad[where] = True
    bad = bad.any(axis=(1, 2))
    movie[where] = spoil(movie[where], np.random.default_rng(0))
    prepared = prepare(movie, time_bin=4)
    assert prepared.quality.left_out == {cause: tuple(np.flatnonzero(bad))}
    assert format_frames(np.flatnonzero(bad), 3).split()[0] in prepared.notices[0].message

    bins = [kept for row in np.arange(160).reshape(-1, 4) if len(kept := row[~bad[row]])]
    grid = prepared.frames.grid
    assert grid.n_frames == len(bins)
    assert_allclose(grid.bin_frames(np.arange(160.0)), [kept.mean() for kept in bins])
    assert_allclose(values(prepared.frames), [movie[kept].mean(axis=0) for kept in bins], rtol=1e-6)


def test_a_flash_in_one_plane_of_a_volume_is_found():
    volume = simulate(frames=60, size=48, planes=3, assemblies=3).movie
    volume[20, 2] += 150
    assert prepare(volume).quality.left_out == {"flash": (20,)}


RESPONSES = {
    "one frame": 1.0 * (TIMES == 60),
    "fast burst": (TIMES >= 60) * 0.5 ** (TIMES - 60.0),
    "downward": -0.4 * (TIMES >= 60) * 0.7 ** (TIMES - 60.0),
    "early and slow": 3 * (TIMES >= 6) * 0.99 ** (TIMES - 6.0),
    "lasting": 1.0 * (TIMES >= 80),
}


@pytest.mark.parametrize("response", RESPONSES.values(), ids=RESPONSES)
def test_a_response_of_all_the_tissue_survives(movie, brain, response):
    tissue = brain.labels > 0
    movie += response * tissue * (movie.min(axis=0) - DARK)
    prepared = prepare(movie, level_correction=True)
    assert not prepared.quality.left_out
    onset = np.flatnonzero(response)[0]
    jumps = [
        np.diff(x[:, tissue].mean(axis=1))[onset - 1] for x in (values(prepared.frames), movie)
    ]
    assert jumps[0] == pytest.approx(jumps[1], rel=0.15)


@pytest.mark.parametrize(
    ("response", "code"), [("one frame", "doubtful_frames"), ("lasting", "doubtful_steps")]
)
def test_what_could_be_either_is_warned_of(movie, brain, response, code):
    movie += RESPONSES[response] * (brain.labels > 0) * 60
    assert code in codes(prepare(movie, level_correction=True))


CHANGES = {
    "gain": (1 + 0.4 * (TIMES >= 81), 0, "steps"),
    "offset": (1, -30 * (TIMES >= 50), "steps"),
    "fading": (0.25 + 0.75 * np.exp(-TIMES / 40), 0, "fading"),
    "trials that fade": (np.exp(-(TIMES % 54) / 150), 0, "steps"),
}


@pytest.mark.parametrize(("gain", "offset", "code"), CHANGES.values(), ids=CHANGES)
def test_steps_and_fading_are_warned_of_or_undone(movie, brain, gain, offset, code):
    spoiled = (DARK + (movie - DARK) * gain + offset).astype(np.float32)
    spoiled[:, :3, :3] = 0
    assert code in codes(prepare(spoiled))
    undone = values(prepare(spoiled, time_bin=2, level_correction=True).frames)
    assert not undone[:, :3, :3].any()
    tissue, background = brain.labels > 0, (brain.labels == 0) & (spoiled[0] > 0)
    assert np.ptp(undone[:, background].mean(axis=1)) < 1
    # The tissue follows its clean trace but for a slow trend, since its own bleaching goes too.
    found, clean = undone[:, tissue].mean(axis=1), movie[:, tissue].reshape(80, -1).mean(axis=1)
    ratio = (found - undone[:, background].mean()) / (clean - movie[:, background].mean())
    slow = np.polynomial.Polynomial.fit(np.arange(80), ratio, 2)(np.arange(80))
    assert_allclose(ratio, slow, rtol=0.07)


def test_warn_keeps_finite_frames_and_off_names_the_others(movie):
    movie[30] += 200
    movie[90] = np.nan
    warned, off = (prepare(movie, bad_frames=mode) for mode in ("warn", "off"))
    assert (warned.quality.left_out, warned.quality.kept) == (
        {"not_finite": (90,)},
        {"flash": (30,)},
    )
    assert warned.notices[0].remedy == {"bad_frames": "drop"}
    assert_array_equal(values(off.frames), movie)
    assert "not finite: 90" in off.notices[0].message
    for quality in (warned.quality, off.quality):
        text = json.dumps(asdict(quality), allow_nan=False)
        assert TypeAdapter(Quality).validate_json(text) == quality


def test_pixels_that_are_often_missing_cost_no_frames(movie):
    movie[::2, :2] = movie[:, 30, 30] = np.nan
    assert not prepare(movie).quality.left_out


def test_frames_are_numbered_as_in_the_recording(movie):
    movie[20] = 0
    part = Movie(da.from_array(movie), first_frame=100, recorded_frames=300)
    prepared = prepare(part, exclude_frames="3, 110:113, 258:")
    assert prepared.quality.left_out == {"blank": (120,), "by_hand": (110, 111, 112, 258, 259)}
    assert_array_equal(values(prepared.frames), np.delete(movie, [10, 11, 12, 20, 158, 159], 0))
    with pytest.raises(SettingsError, match="frames 0 to 299"):
        prepare(part, exclude_frames="300")
    with pytest.raises(InputError, match="Too few frames are left without 100:260"):
        prepare(part, exclude_frames="50:")


@pytest.mark.parametrize("text", ["a", "-3", "5:5", "9:2", "1.5", "1:2:3", "3 4"])
def test_text_that_names_no_frames_is_refused(text):
    with pytest.raises(SettingsError, match="for example 3,10:15"):
        parse_frames(text)


def test_only_the_bins_of_bad_frames_are_read_again(movie, monkeypatch):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 0)
    movie[:] = movie[0]
    movie[8:16] = movie[42] = np.nan
    reads = []

    def note(block, block_id=None):
        reads.append(block_id[0])
        return block

    data = da.from_array(movie, chunks=(4, -1, -1)).map_blocks(note, meta=movie[:0])
    frames = prepare(Movie(data), time_bin=4, bad_frames="off", exclude_frames="8:16,42").frames
    assert np.isfinite(values(frames)).all()
    assert sorted(reads) == sorted([*range(40), 10])


def test_workers_and_a_rebuilt_plan_give_the_same_frames(movie):
    distributed = pytest.importorskip("distributed")
    movie[30] += 200
    movie[80:] = np.roll(movie[80:], 2, axis=1) + 20
    here = prepare(movie, level_correction=True, motion_correction=True)
    assert (here.quality.levelled, here.quality.motion_correction) == (True, "rigid")
    options = {"processes": False, "dashboard_address": None, "set_as_default": False}
    with distributed.Client(n_workers=1, protocol="inproc", **options) as client:
        there = prepare(movie, client=client, level_correction=True, motion_correction=True)
        assert there.quality == here.quality
        assert_array_equal(values(there.frames), values(here.frames))
    plain = replace(BinnedMovie.of(Movie(da.from_array(movie)), here.frames.grid), store=None)
    assert_array_equal(values(plain.corrected(here.frames.correction)), values(here.frames))


@pytest.mark.parametrize(
    "name", ["zebrafish", "mouse_cortex", "cortex_cells", "miniscope", "glomerulus", "one_neuron"]
)
def test_real_recordings_lose_nothing_and_raise_no_alarm(shared, name):
    prepared = prepare(tifffile.imread(shared / "recordings" / f"{name}.tif"), preset="activity")
    assert (prepared.notices, prepared.quality.left_out, prepared.quality.steps) == ((), {}, ())
