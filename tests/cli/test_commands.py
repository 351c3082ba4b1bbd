import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from zclust import Settings, analyze, load_settings
from zclust.cli import main
from zclust.cli.arguments import build_parser
from zclust.cli.console import progress_bars
from zclust.cli.inputs import input_paths, settings_from
from zclust.jit import on_compiling

DOCUMENTED = (
    "labels.tif summary.json mean_functions.csv clusters.csv criterion.csv settings.toml "
    "report.html result.zclust"
)


@pytest.fixture
def movie(simulation, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("fisch ü [1].tif", simulation.movie, imagej=True, metadata={"axes": "TYX"})
    return "fisch ü [1].tif"


def parsed(*flags):
    return settings_from(build_parser().parse_args(["run", "in", "-o", "out", *flags]))


def test_run_needs_no_display_or_qt_and_its_settings_repeat_it(movie, tmp_path):
    program = (
        "import sys; from zclust.cli import main; status = main(sys.argv[1:]); "
        "assert not {'napari', 'qtpy', 'PyQt6', 'sklearn'} & set(sys.modules); sys.exit(status)"
    )
    environment = {**os.environ, "DISPLAY": "", "PYTHONIOENCODING": "ascii"}
    flags = ["run", movie, "-o", "out", "--clusters", "1:5", "--signal", "dff"]
    done = subprocess.run(
        [sys.executable, "-c", program, *flags], env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    assert set(DOCUMENTED.split()) <= {path.name for path in (tmp_path / "out").iterdir()}
    expected = analyze(movie, Settings(clusters="1:5", signal="dff"))
    assert f"{expected.n_clusters} clusters in {expected.n_pixels:,} pixels" in done.stdout.decode()
    assert_array_equal(tifffile.imread("out/labels.tif"), expected.labels)

    again = ["run", movie, "-o", "out", "--settings", "out/settings.toml"]
    assert main(again) == 1
    assert main([*again, "--overwrite"]) == 0
    assert_array_equal(tifffile.imread("out/labels.tif"), expected.labels)


def test_a_table_of_traces_is_described_run_and_batched(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("zclust.figures.gallery.PRINT_DPI", 40)
    rng = np.random.default_rng(0)
    traces = (
        100 + 20 * np.repeat(rng.random((2, 400)) < 0.05, 4, axis=0) + rng.normal(size=(8, 400))
    )
    Path("tables").mkdir()
    for name in "ab":
        np.savetxt(
            f"tables/{name}.csv",
            traces.T,
            "%.2f",
            ",",
            header=",".join(f"cell {k}" for k in range(8)),
            comments="",
        )
    assert main(["info", "tables/a.csv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_frames"] == 400
    assert main(["run", "tables/a.csv", "-o", "one"]) == 0
    assert "2 clusters in 8 cells" in capsys.readouterr().out
    for counts in "2 done", "2 skipped":
        assert main(["batch", "tables", "-o", "all"]) == 0
        assert counts in capsys.readouterr().out
    assert Path("all/b/cells.csv").read_bytes() == Path("one/cells.csv").read_bytes()


def test_compiling_is_said_once(capsys):
    with progress_bars() as progress:
        on_compiling[-1]()
        progress("Compiling, once", 0, 1)
        progress("Reading", 0, 1)
    assert capsys.readouterr().out.splitlines() == ["Compiling, once...", "Reading..."]


def test_info(movie, capsys):
    assert main(["info", movie, "--json", "--frame-interval", "0.25", "--bin", "2"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["shape"], facts["binned_shape"]) == ([100, 64, 64], [100, 32, 32])
    assert (facts["frame_interval"], facts["pixel_size"]) == (0.25, None)
    assert main(["info", movie]) == 0
    assert "100 frames of 64 x 64" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("picture.tif -o out", 1, "single"),
        ("text.tif -o out", 1, "TIFF"),
        ("study.csv -o out", 1, "zclust study"),
        ("absent.tif -o out", 1, "absent.tif"),
        ("short.tif -o out", 1, "--n-basis"),
        ("short.tif -o text.tif/out", 1, "output folder"),
        ("short.tif -o out --n-basis 5 --threshold 1e9", 1, "mask is empty"),
        ("short.tif -o out --clusters 9:3", 2, "LOW:HIGH"),
        ("short.tif -o out --signal df", 2, "'dff'"),
        ("short.tif -o out --nbasis 5", 2, "'--n-basis'"),
        ("short.tif", 2, "--output"),
    ],
)
def test_errors_are_one_line_and_write_nothing(
    simulation, tmp_path, monkeypatch, capsys, words, status, message
):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("picture.tif", simulation.movie[0])
    tifffile.imwrite("short.tif", simulation.movie[:10])
    (tmp_path / "study.csv").write_text("recording,animal,condition\nshort.tif,a,x\n")
    (tmp_path / "text.tif").write_bytes(b"not a picture")
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(["run", *words.split()]))
    [line] = capsys.readouterr().err.splitlines()
    assert caught.value.code == status
    assert message in line
    assert not (tmp_path / "out").exists()


def test_every_setting_survives_the_trip_through_flags():
    settings = Settings(
        preset="activity",
        bleach_correction=False,
        threshold=-1e-7,
        offset=-3,
        frames="5:",
        crop="0:9,3:20",
        pixel_size=(0.5, 1.5),
        clusters=7,
        merge=0.8,
        mask="-my mask.tif",
        stability=True,
    )
    assert parsed(*settings.flags()) == settings


def test_flags_override_the_file_and_what_depended_on_them(tmp_path):
    file = tmp_path / "settings.toml"
    file.write_text('signal = "dff"\nthreshold = 12.0\npick = 40\nseed = 3\n', "utf-8")
    assert parsed("--settings", str(file)) == load_settings(file)
    found = parsed("--settings", str(file), "--mask-by", "correlation", "--clusters", "5")
    assert found == Settings(signal="dff", seed=3, mask_by="correlation", clusters=5)
    assert parsed("--settings", str(file), "--preset", "activity").signal == "zscore"


def test_wildcards_are_expanded_in_natural_order_without_the_systems_files(tmp_path):
    (folder := tmp_path / "fish [1]").mkdir()
    for name in ("f10.tif", "f9.tif", "._f9.tif", "Thumbs.db", "desktop.ini"):
        (folder / name).touch()
    arguments = build_parser().parse_args(["info", str(folder / "*")])
    assert [path.name for path in input_paths(arguments)] == ["f9.tif", "f10.tif"]


def test_the_home_folder_is_expanded_where_the_shell_has_not():
    words = ["batch", "~/in", "-o", "~/out", "--mask", "~/mask.tif"]
    arguments = build_parser().parse_args(words)
    found = *input_paths(arguments), Path(arguments.output), settings_from(arguments).mask
    assert found == tuple(Path.home() / name for name in ("in", "out", "mask.tif"))


@pytest.mark.parametrize("command", ["view", "info", "run", "batch", "study"])
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "--frame-interval" in capsys.readouterr().out
