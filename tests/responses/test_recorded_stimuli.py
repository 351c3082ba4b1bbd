"""Stimuli as instruments and programs record them: voltages with noise, and PsychoPy's tables."""

import numpy as np
import openpyxl
import pytest
from scipy.signal import lfilter

from zclust import InputError
from zclust.responses import Event
from zclust.responses.stimulus import load_stimulus
from zclust.responses.tables.analogue import without_noise

FRAMES = np.arange(600) / 10
SAMPLES = np.arange(3000) / 50
PULSES = 5.0 * ((SAMPLES % 20 >= 10) & (SAMPLES % 20 < 12))
NOISE = np.random.default_rng(0).normal(size=len(SAMPLES))


def load(folder, text):
    (folder / "a.csv").write_text(text, "utf-8-sig")
    return load_stimulus(folder / "a.csv", FRAMES, "s")


def test_pulses_with_noise_are_events(tmp_path):
    volts = PULSES + 0.003 * NOISE
    rows = "".join(f"{20 * n},{value:.6f}\n" for n, value in enumerate(volts))
    stimulus = load(tmp_path, f"Time(ms), Input 0\n{rows}")
    assert stimulus.events == tuple(Event("Input 0", start, start + 2) for start in (10, 30, 50))
    assert not stimulus.notices


@pytest.mark.parametrize("height", [1, -1, 1 + SAMPLES // 20, np.where(SAMPLES < 20, 0.1, 1)])
@pytest.mark.parametrize(
    "noise",
    [
        0.003 * NOISE,
        0.02 * NOISE + 0.04,
        0.005 * (0.6 * NOISE).round(),
        0.02 * np.sin(7 * SAMPLES) + 0.001 * SAMPLES,
    ],
    ids=["white", "offset", "last bit", "hum and drift"],
)
def test_levels_are_found_under_any_small_noise(height, noise):
    found = without_noise(height * PULSES + noise)
    np.testing.assert_allclose(found, height * PULSES, atol=0.11)
    assert len(np.unique(found)) == len(np.unique(height * PULSES))


def test_slow_edges_make_no_extra_events():
    pulses = PULSES * (1 + (SAMPLES > 20))
    found = without_noise(lfilter([0.5], [1, -0.5], pulses) + 0.01 * NOISE)
    changes = np.flatnonzero(np.diff(found))
    assert found[changes + 1].tolist() == [5, 0, 10, 0, 10, 0]
    np.testing.assert_allclose(changes, np.flatnonzero(np.diff(pulses)), atol=7)


@pytest.mark.parametrize(
    "column",
    [
        NOISE,
        np.cumsum(NOISE),
        np.sin(SAMPLES),
        np.maximum(lfilter([1], [1, -0.98], NOISE), 0),
        PULSES * (2 + np.sin(9 * SAMPLES)),
        np.where(SAMPLES == 30, 1000, NOISE),
        np.tile(np.repeat([0, 1, 0, 100], 25), 30),
    ],
    ids=["noise", "drift", "sine", "running", "bouts", "outlier", "exact levels"],
)
def test_measurements_and_exact_levels_stay_as_they_are(column):
    np.testing.assert_array_equal(without_noise(column.astype(float)), column)


def test_psychopy(tmp_path):
    rows = "".join(f"{90 * n},{n},{10 + 20 * n},{12 + 20 * n},\n" for n in range(3))
    stimulus = load(tmp_path, f"ori,trials.thisN,grating.started,grating.stopped,\n{rows}")
    assert stimulus.events == tuple(Event("grating", start, start + 2) for start in (10, 30, 50))
    assert [n.code for n in stimulus.notices] == ["table_clock_assumed", "table_columns_left_out"]


def test_psychopy_with_instructions_conditions_and_several_components(tmp_path):
    text = """\
side,trials.thisN,thisRow.t,notes,intro.started,intro.stopped,dots.started,dots.stopped,\
key.started,key.keys,key.rt,tone.started,tone.stopped,participant,date,expName,frameRate,
,,0.01,,0.5,4,,,,,,,,7,2024-01-05_10h11.12.345,dots,59.9,
left,0,5.0,,,,10,12,None,space,0.4,11,None,7,2024-01-05_10h11.12.345,dots,59.9,
right,1,25.0,,,,30,32,None,None,,,,7,2024-01-05_10h11.12.345,dots,59.9,
"""
    assert load(tmp_path, text).events == (
        Event("intro", 0.5, 4),
        Event("dots: left", 10, 12),
        Event("tone: left", 11, 11),
        Event("dots: right", 30, 32),
    )


def test_a_number_cell_is_never_ambiguous_and_settles_no_text(tmp_path):
    def events(*rows):
        book = openpyxl.Workbook()
        for row in ("onset (s)", "duration (s)"), *rows:
            book.active.append(row)
        book.save(tmp_path / "a.xlsx")
        found = load_stimulus(tmp_path / "a.xlsx", FRAMES, "s").events
        return [(event.onset, event.offset) for event in found]

    assert events(("10,5", 2), (30.5, 1.125)) == [(10.5, 12.5), (30.5, 31.625)]
    with pytest.raises(InputError, match="thousands separator"):
        events((10.5, "1,125"), (30.5, 2))
