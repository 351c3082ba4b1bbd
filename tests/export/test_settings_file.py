import tomllib
from pathlib import Path

import pytest

from zclust import Settings, SettingsError
from zclust.export.settings_file import load_settings, save_settings


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "settings.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(path)

    return load


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings(preset="activity", signal="raw", merge="none", threshold=1 / 3),
        Settings(frames="5:", crop="1:9,2:", pixel_size=(1, 2), clusters=7, threshold="90%"),
        Settings(merge=1, edits=[{"partition": "ab", "components": [0, 2], "name": 'é "x"\\\n'}]),
    ],
)
def test_settings_come_back(tmp_path, settings):
    save_settings(settings, tmp_path / "a.toml")
    assert load_settings(tmp_path / "a.toml") == settings


def test_defaults_are_written_too(tmp_path):
    save_settings(Settings(), tmp_path / "a.toml")
    assert tomllib.loads((tmp_path / "a.toml").read_text("utf-8"))["n_basis"] == 20


def test_a_version_1_file_keeps_its_meaning():
    path = Path(__file__).parents[1] / "data" / "version_1_settings.toml"
    settings = load_settings(path)
    assert (
        settings.model_dump(mode="json").items() >= tomllib.loads(path.read_text("utf-8")).items()
    )
    assert (settings.preset, settings.criterion) == ("activity", "bic")
    assert (settings.bad_frames, settings.background) == ("off", "none")
    assert not any([settings.level_correction, settings.find_cells])


def test_a_preset_supplies_what_is_left_out(load):
    assert load('preset = "activity"\nseed = 3') == Settings(preset="activity", seed=3)


def test_paths_hold_from_anywhere_and_when_the_folder_moves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    save_settings(Settings(stimulus="table.csv", mask="old.tif"), "out/a.toml", mask="mask.tif")
    (tmp_path / "far").mkdir()
    moved = (tmp_path / "out").rename(tmp_path / "far" / "moved")
    monkeypatch.chdir(moved.parent)
    settings = load_settings("moved/a.toml")
    assert (settings.mask, settings.stimulus) == (moved / "mask.tif", tmp_path / "table.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_from_windows_editors(load, tmp_path, encoding):
    settings = load("# 2 µm\r\nseed = 3  # é\r\nmask = 'masks\\a.tif'\r\n".encode(encoding))
    assert settings == Settings(seed=3, mask=tmp_path / "masks" / "a.tif")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n_bases = 3", "settings.toml.*Did you mean 'n_basis'"),
        ("seed = -1", "seed cannot be -1"),
        ("signal = dff", "line 1.*quotes"),
        ("seed = 1\nseed = 2\n", "line 2.*once"),
        ('mask = "C:\\Users\\a.tif"', "single quotes"),
        ('mask = "data\\new.tif"', "single quotes"),
        ('mask = ""', "mask is empty"),
        ('mask = "é.tif"'.encode("cp1252"), "line 1 is not in UTF-8"),
        ("\n", "is empty"),
        (b"II*\x00\x08", "not a text file"),
    ],
)
def test_mistakes_are_named(load, content, message):
    with pytest.raises(SettingsError, match=message):
        load(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"Cannot read.*absent"):
        load_settings(tmp_path / "absent.toml")
