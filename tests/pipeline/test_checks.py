import re
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile

from zclust import InputError, Movie, Settings, SettingsError, ZclustError, analyze, open_movie
from zclust.imaging.grid import Grid
from zclust.pipeline import checks


def unreadable(shape):
    """A movie that fails the test if any of it is read."""

    def fail(block):
        pytest.fail("the movie was read")

    zeros = da.zeros(shape, chunks=(4, *shape[1:]), dtype="u2")
    return Movie(zeros.map_blocks(fail, meta=np.empty((0,) * len(shape), "u2")))


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        (12, {}, "12 frames, fewer than the 20 basis functions. Set --n-basis to 12"),
        (60, {"time_bin": 5}, "after time binning by 5.*Lower --time-bin"),
        (60, {"time_bin": 100}, "0 frames"),
        (5, {"n_basis": "auto"}, "fewer than the 8"),
        (60, {"n_basis": 3}, "at least 4"),
        (60, {"bin": 17}, "Lower --bin"),
        (60, {"pick": 70}, "1 to 60"),
        (60, {"mask": "absent.tif"}, "absent.tif"),
        (60, {"stimulus": "absent.csv"}, "absent.csv"),
    ],
)
def test_impossible_work_is_refused_before_reading(frames, settings, message):
    with pytest.raises(ZclustError, match=message):
        analyze(unreadable((frames, 16, 16)), Settings(**settings))


def test_an_empty_mask_image_is_refused_before_reading(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", np.zeros((16, 16), np.uint8))
    with pytest.raises(InputError, match="is empty"):
        analyze(unreadable((60, 16, 16)), Settings(mask=tmp_path / "mask.tif"))


def test_too_high_a_threshold_names_the_range(simulation):
    highest = simulation.movie.std(axis=0, ddof=1).max()
    with pytest.raises(InputError, match=f"mask is empty.*reaches {highest:.4g}"):
        analyze(simulation.movie, Settings(threshold=1e6))


@pytest.mark.parametrize("preset", ["paper", "activity", "cells"])
def test_too_large_a_smallest_patch_is_named(simulation, preset):
    with pytest.raises(InputError, match=r"mask is empty.*Lower --min-area"):
        analyze(simulation.movie, Settings(preset=preset, min_area=100000))


@pytest.mark.parametrize(("value", "cause"), [(3.0, "constant"), (np.nan, "not finite")])
def test_a_movie_without_usable_pixels(value, cause):
    with pytest.raises(InputError, match=f"400 {cause}"):
        analyze(np.full((30, 20, 20), value))


def test_work_too_large_is_refused_with_a_binning_that_fits(monkeypatch):
    monkeypatch.setattr(checks, "available_memory", lambda: 8e9)
    movie = unreadable((500, 60, 2048, 2048))
    with pytest.raises(InputError, match=r"needs about [\d.]+ GB.*8.0 GB is available") as caught:
        analyze(movie, Settings(bin=1))
    factor = int(re.search(r"--bin (\d+)", str(caught.value))[1])
    assert checks.memory_needed(Grid.of(movie, factor, 1), Settings()) < 8e9


@pytest.mark.parametrize("axes", [None, "YXT"])
def test_chunks_of_whole_traces_are_refused_if_the_movie_exceeds_the_memory(monkeypatch, axes):
    monkeypatch.setattr(checks, "available_memory", lambda: 1e9)

    def movie(chunks):
        data = da.zeros((4000, 256, 256), chunks=chunks)
        return open_movie(data.transpose(1, 2, 0) if axes else data, axes=axes)

    checks.check_chunks(movie((1000, 256, 256)))
    with pytest.raises(InputError, match=r"span 4,000 frames, which need 2\.1 GB"):
        analyze(movie((4000, 128, 256)))


def test_a_limit_on_the_address_space_counts_where_the_system_has_one(monkeypatch):
    monkeypatch.setattr(psutil, "RLIMIT_AS", 9, raising=False)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (12345, -1), raising=False)
    assert checks.available_memory() == 12345

    # Windows and macOS have neither that nor /proc.
    monkeypatch.delattr(psutil, "RLIMIT_AS")
    monkeypatch.setattr(checks, "Path", lambda *parts: Path("absent", *(p[1:] for p in parts)))
    assert checks.available_memory() > 10**7


def test_settings_of_another_type_are_refused(simulation):
    with pytest.raises(SettingsError, match=r"zclust\.Settings"):
        analyze(simulation.movie, {"n_basis": 20})
