import pytest

from zclust.errors import SettingsError
from zclust.settings.reading import Reading


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("frames", "100:600", (100, 600)),
        ("frames", " 100 : ", (100, None)),
        ("frames", ":5", (0, 5)),
        ("frames", slice(2, 5), (2, 5)),
        ("frames", [2, None], (2, None)),
        ("crop", "0:100, 20:", ((0, 100), (20, None))),
        ("pixel_size", "0.5", (0.5, 0.5)),
        ("pixel_size", "0.5,1.0", (0.5, 1.0)),
        ("pixel_size", (1, 2), (1.0, 2.0)),
        ("axes", " tzyx", "TZYX"),
        ("cycle", "All", "all"),
        ("cycle", "2", 2),
    ],
)
def test_values_are_parsed_and_written_back(name, given, expected):
    reading = Reading(**{name: given})
    assert getattr(reading, name) == expected
    assert Reading(**{name: reading.text(name)}) == reading


@pytest.mark.parametrize(
    ("name", "given"),
    [
        *(("frames", text) for text in ("5", "5:5", "-1:4", "1:2:3", "1.5:4", slice(0, 9, 2), 7)),
        *(("pixel_size", text) for text in ("0,5", "0", "-1", "nan", "1.0,2.0,3.0")),
        *(("axes", text) for text in ("YX", "TTYX", "TQYX", "")),
        ("crop", "0:100"),
        ("channel", -1),
        ("channel", True),
        ("cycle", "first"),
        ("frame_interval", 0),
        ("n_planes", 0),
    ],
)
def test_impossible_values_name_their_setting(name, given):
    with pytest.raises(SettingsError, match=f"{name} cannot be"):
        Reading(**{name: given})
