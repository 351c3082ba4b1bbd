import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest

import zclust
from zclust.errors import Notice
from zclust.figures import report
from zclust.figures.methods import methods_paragraph
from zclust.result import Stability

MARKUP = '<script>alert("{{ 1 }}")</script>é'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def changed(result, **changes):
    return zclust.Result(dataclasses.replace(result.fit, **changes), result.settings)


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    full = changed(
        result,
        source=dataclasses.replace(result.fit.source, name=MARKUP, paths=(MARKUP + "\udce9",)),
        notices=(Notice("motion", f"It moves. {MARKUP}"),),
        stimulus={MARKUP: result.traces[0], "constant": np.ones(100)},
        shifts=np.full((100, 2), [3.0, -4.0]),
        stability=Stability(result.g, None, (0.91, 0.82), 0.73),
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    report.write(full.with_name(1, MARKUP), path)
    return Page(path)


def test_the_warnings_come_first(page):
    headings = [attributes["id"] for tag, attributes in page.tags if tag == "h2"]
    assert headings == ["warnings", "summary", "figures", "clusters", "settings", "methods"]
    assert page.texts.index(f"It moves. {MARKUP}") < page.texts.index("Summary")


def test_the_page_needs_nothing_else(page):
    links = [value for _, found in page.tags for k, value in found.items() if k in ("src", "href")]
    assert len(links) == 12
    assert all(link.startswith("data:image/png;base64,iVBOR") for link in links)


def test_names_stay_text(page):
    assert "script" not in dict(page.tags)
    assert page.texts.count(MARKUP) == 2
    assert f"r: {MARKUP}" in page.texts


def test_the_evidence_is_there(page, result):
    cells = [text for text in page.texts[page.texts.index("p: constant") + 1 :] if text]
    assert cells[:3] == ["1", MARKUP, str(result.sizes[0])]
    assert cells[cells.index("–") - 4 : cells.index("–") - 1] == ["1.00", "1.00", "0.00"]
    text = " ".join(page.texts)
    for fact in "0.91 and 0.82", "0.73 between odd and even", "at most 5.0 pixels", "Janke AL":
        assert fact in text


def test_the_methods_give_this_run_s_values(result):
    text = methods_paragraph(result)
    for fact in (
        "100 frames of 64 × 64 pixels; pixels of 2 × 2 µm; 2 Hz",
        f"{result.n_pixels:,} pixels whose standard deviation over time exceeded",
        "20 cubic B-splines",
        f"selected {result.g} components.",
    ):
        assert fact in text
    assert not any(word in text for word in ("merged", "Motion", "Bleaching", "z-scored"))


def test_the_methods_own_up_to_the_user_s_choices(result):
    assert "but the model with 2 was used" in methods_paragraph(result.with_g(2))
    assert "merged by the user" in methods_paragraph(result.with_joined([1, 2]))
    assert "by the user" not in methods_paragraph(result.with_name(1, "a"))
    assert "0.85 or more" in methods_paragraph(result.with_merge(0.85))
    assert "mask supplied by the user" in methods_paragraph(changed(result, threshold=None))


def test_the_methods_name_the_criterion_that_really_chose(simulation):
    settings = zclust.Settings(signal="zscore", clusters="1:4", bin=2, time_bin=2)
    text = methods_paragraph(zclust.analyze(simulation.movie, settings))
    for fact in "(BIC) selected", "blocks of 2 × 2 pixels and runs of 2 frames", "z-scored":
        assert fact in text
    assert "slope" not in text


@pytest.mark.parametrize(("clusters", "divided"), [("1:3", False), (3, True)])
def test_the_methods_say_when_there_was_only_noise(clusters, divided):
    movie = np.random.default_rng(0).poisson(50, (100, 24, 24))
    text = methods_paragraph(zclust.analyze(movie, zclust.Settings(clusters=clusters)))
    assert "No activity beyond noise was found" in text
    assert ("EM algorithm" in text) == divided
