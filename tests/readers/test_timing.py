"""Time stamps with faults, from coarse clocks, and at changing rates."""

import numpy as np
import pytest

from zclust.readers.timing import frame_timing
from zclust.settings.reading import Reading

STEP = 1 / 30
# A pause of 3 s follows frame 99.
TRUE = STEP * np.arange(300) + 3 * (np.arange(300) >= 100)


def timing(stamps, stated=None, cycle=0, **options):
    frames = np.arange(len(stamps))
    keep = np.ones(len(stamps), bool)
    found = frame_timing(stamps, frames, frames * 0 + cycle, stated, Reading(**options), keep)
    return found, [notice.code for notice in found.notices]


@pytest.mark.parametrize("frames", [[0], [1], [31], [98], [101], [299], [31, 32, 33], [40, 200]])
@pytest.mark.parametrize("value", [np.nan, 0, -5, 1e7])
def test_stray_stamps_are_mended_and_the_pause_stays(frames, value):
    stamps = TRUE + 1000
    stamps[frames] = value
    found, codes = timing(stamps)
    np.testing.assert_allclose(found.stamps, TRUE, atol=1e-9)
    assert (found.interval, codes) == (pytest.approx(STEP), ["stamps_mended", "uneven_times"])
    assert f"(frame {', '.join(map(str, frames))})" in found.notices[0].message


@pytest.mark.parametrize(("frame", "copied"), [(31, 30), (31, 32), (1, 0), (299, 298), (99, 98)])
def test_a_repeated_stamp_is_mended(frame, copied):
    stamps = TRUE.copy()
    stamps[frame] = stamps[copied]
    np.testing.assert_allclose(timing(stamps)[0].stamps, TRUE, atol=1e-9)


@pytest.mark.parametrize("span", [slice(150, 190), slice(250, None)])
def test_a_stretch_of_zeros_is_mended(span):
    stamps = TRUE + 1000
    stamps[span] = 0
    np.testing.assert_allclose(timing(stamps)[0].stamps, TRUE, atol=1e-9)


def test_a_clock_that_starts_again_keeps_the_other_pauses():
    found, codes = timing(np.r_[TRUE, TRUE])
    np.testing.assert_allclose(found.stamps, np.r_[TRUE, TRUE + TRUE[-1] + STEP])
    assert codes == ["clock_restarted", "uneven_times"]


def test_stamps_in_no_order_are_ignored_with_a_notice():
    found, codes = timing(np.random.default_rng(0).random(100), stated=0.5)
    assert (found.interval, found.stamps, codes) == (0.5, None, ["stamps_ignored"])


@pytest.mark.parametrize("length", [90, 900])
@pytest.mark.parametrize("rate", [10, 20, 25, 30, 40, 50, 60])
def test_a_coarse_clock_gives_the_true_interval(rate, length):
    length = max(length, 4 * rate)
    ticks = np.floor(64 * np.arange(length) / rate + 0.3) / 64  # Windows ticks every 15.6 ms.
    found, codes = timing(ticks.round(3))
    assert (found.interval, codes) == (pytest.approx(1 / rate, rel=0.005), [])


def test_a_clock_slower_than_the_frames():
    found, codes = timing(np.floor(np.arange(200) / 10))
    np.testing.assert_allclose(found.stamps, np.arange(200) / 10)
    assert (found.interval, codes) == (pytest.approx(0.1), ["stamps_mended"])


def test_dropped_frames_are_no_coarse_clock():
    taken = np.flatnonzero(np.random.default_rng(0).random(1000) > 0.15)
    found, codes = timing(STEP * taken)
    assert (found.interval, codes) == (pytest.approx(STEP), ["uneven_times"])


@pytest.mark.parametrize("other", [0.1, 0.7, 1.4])
def test_a_phase_at_another_rate_is_announced(other):
    stamps = np.r_[np.arange(25), 25 + other * np.arange(15)]
    found, codes = timing(stamps)
    np.testing.assert_array_equal(found.stamps, stamps)
    assert codes == ["uneven_times"]
    assert f"after frame 25 they are {other} s apart" in found.notices[0].message


def test_jitter_is_not_announced():
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, 500)
    assert not timing(STEP * (np.arange(500) + jitter))[1]


def test_a_given_interval_says_which_times_it_replaces():
    found, codes = timing(TRUE, frame_interval=0.1)
    assert (found.interval, found.stamps, codes) == (0.1, None, ["stamps_ignored"])
    assert not timing(TRUE[:100], frame_interval=0.1)[1]
