from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import zclust
from tests.figures.conftest import changed
from zclust.errors import Notice
from zclust.figures.methods import methods_paragraph, references
from zclust.imaging.defects.steps import Step

# Words that claim a step.
PAPER = {"screened", "The mask held the", "Gaussian mixtures with", "using the functional"}
CELLS = {"screened", "left out 1 frame (1 blank)", "runs of 2", "z-scored"}
CELLS |= {"Pearson", "onsets of 8 events", "builds on"}
UNUSED = {"translation", "Bleaching", "undid", "smoothed adaptively", "principal", "One more group"}
UNUSED |= {"random sample"}
UNUSED |= {"by the user", "2-means", "Ward", "Rand", "It kept", "skewed", "varied smoothly"}


@pytest.mark.parametrize(("name", "used"), [("result", PAPER), ("cells", CELLS)])
def test_the_steps_that_were_used_are_claimed_and_no_others(request, name, used):
    text = methods_paragraph(request.getfixturevalue(name))
    assert {words for words in PAPER | CELLS | UNUSED if words in text} == used
    assert f"zclust {zclust.__version__}" in text


def test_a_sample_is_named(result):
    mixtures = result.fit.clustering.mixtures
    sweep = replace(mixtures.sweep, n_effective=3000.0, notices=(Notice("sampled", ""),))
    sampled = changed(result, mixtures=replace(mixtures, sweep=sweep))
    assert "random sample of 3,000" in methods_paragraph(sampled)


def test_what_was_asked_for_but_not_done_is_not_claimed(result):
    asked = {"motion_correction": True, "level_correction": True}
    still = changed(result, shifts=np.zeros((100, 2)))
    text = methods_paragraph(zclust.Result(still.fit, result.settings.updated(**asked)))
    assert "No motion correction" in text
    assert not any(words in text for words in ("translation", "undid"))


def test_defects_are_told_apart(result):
    steps = Step(10, 1.3, 0, certain=True), Step(50, 1.1, 0, certain=False)
    kept = {"flash": (3, 4), "ambiguous": (9,)}
    quality = replace(
        result.fit.recording.quality, steps=steps, levelled=True, fading=None, kept=kept
    )
    text = methods_paragraph(changed(result, quality=quality))
    assert "undid 1 step of" in text
    assert "It kept 2 frames (2 flash)" in text


def test_an_earlier_result_is_described_as_it_was_made():
    saved = zclust.load_result(Path(__file__).parents[1] / "data" / "version_2_cells.zclust")
    text = methods_paragraph(saved)
    assert "Potts prior" in text
    assert text.index("were kept if") < text.index("active cells") < text.index("were grouped")


def test_a_method_speaks_for_itself(cells):
    text = methods_paragraph(changed(cells, description="Lots were drawn."))
    assert "Lots were drawn." in text
    assert "were kept if" not in text


def test_the_methods_give_this_run_s_values(result):
    text = methods_paragraph(result)
    for fact in (
        "100 frames of 64 × 64 pixels; pixels of 2 × 2 µm; 2 Hz",
        f"{result.n_pixels:,} pixels whose standard deviation over time exceeded",
        "20 cubic B-splines",
        f"selected {result.g} components.",
    ):
        assert fact in text
    assert "merged" not in text


def test_the_methods_own_up_to_the_user_s_choices(result):
    assert "but the model with 2 was used" in methods_paragraph(result.with_g(2))
    assert "merged by the user" in methods_paragraph(result.with_joined([1, 2]))
    assert "by the user" not in methods_paragraph(result.with_name(1, "a"))
    assert "0.85 or more" in methods_paragraph(result.with_merge(0.85))
    assert "mask supplied by the user" in methods_paragraph(changed(result, threshold=None))


def test_the_methods_name_the_criterion_that_really_chose(simulation):
    settings = zclust.Settings(signal="zscore", clusters="1:4", bin=2, time_bin=2)
    text = methods_paragraph(zclust.analyze(simulation.movie, settings))
    for fact in (
        "Schwarz, 1978) selected",
        "2 × 2 pixels and runs of 2 frames",
        "z-scored",
    ):
        assert fact in text
    assert [work.split()[0] for work in references(text)] == ["Nguyen", "Schwarz"]


@pytest.mark.parametrize(("clusters", "divided"), [("1:3", False), (3, True)])
def test_the_methods_say_when_there_was_only_noise(clusters, divided):
    movie = np.random.default_rng(0).poisson(50, (100, 24, 24))
    text = methods_paragraph(zclust.analyze(movie, zclust.Settings(clusters=clusters)))
    assert "No activity beyond noise was found" in text
    assert ("EM algorithm" in text) == divided
