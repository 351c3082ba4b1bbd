import dataclasses
from html.parser import HTMLParser

import numpy as np
import pytest

from tests.figures.conftest import changed
from zclust.clustering import Stability
from zclust.errors import Notice
from zclust.figures import report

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


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    full = changed(
        result,
        source=dataclasses.replace(result.fit.source, name=MARKUP, paths=(MARKUP + "\udce9",)),
        notices=(Notice("motion", f"It moves. {MARKUP}"),),
        columns={MARKUP: result.traces[0], "constant": np.ones(100)},
        shifts=np.full((100, 2), [3.0, -4.0]),
        quality=dataclasses.replace(result.fit.recording.quality, motion_correction="rigid"),
        stability=Stability(result.g, None, (0.91, 0.82), 0.73),
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    report.write(full.with_name(1, MARKUP), path)
    return Page(path)


def test_the_finding_and_the_warnings_come_first(page, result):
    headings = [attributes["id"] for tag, attributes in page.tags if tag == "h2"]
    assert headings[:3] == ["finding", "warnings", "figures"]
    words = [text for text in page.texts[page.texts.index("What was found") + 1 :] if text]
    assert f"{result.n_pixels:,} pixels that it analysed into {result.n_clusters} cl" in words[0]
    assert words[words.index("Before you rely on it") + 1] == f"It moves. {MARKUP}"


def test_the_page_needs_nothing_else(page):
    links = [value for _, found in page.tags for k, value in found.items() if k in ("src", "href")]
    assert len(links) == 13
    assert all(link.startswith("data:image/png;base64,iVBOR") for link in links)


def test_names_stay_text(page):
    assert "script" not in dict(page.tags)
    assert page.texts.count(MARKUP) == 5
    assert f"Response to {MARKUP}" in page.texts


def test_the_evidence_is_there(page, result):
    def row_after(title):
        words = [text for text in page.texts[page.texts.index(title) :] if text]
        return words[words.index(MARKUP) - 1 :]

    assert row_after("Agreement")[:3] == ["1", MARKUP, str(result.sizes[0])]
    assert row_after(f"Response to {MARKUP}")[2:5] == ["1.00", "1.00", "0.00"]
    assert row_after("Response to constant")[2:7] == ["–"] * 5
    text = " ".join(page.texts)
    for fact in "0.91 and 0.82", "0.73 between odd and even", "at most 5.0 pixels", "Janke AL":
        assert fact in text
