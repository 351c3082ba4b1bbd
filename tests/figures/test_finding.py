import numpy as np

from tests.figures.conftest import changed
from zclust.errors import Notice
from zclust.figures.finding import finding
from zclust.figures.methods import methods_paragraph
from zclust.figures.report import notebook_view


def test_it_names_the_cluster_that_responds_and_says_how_much(cells):
    label = int(cells.cell_clusters[cells.cells[10, 10] - 1])
    assert finding(cells)[0].startswith("zclust found 8 active cells. All of them fall into 4 cl")
    others = {1, 2, 3, 4} - {label}
    alone = cells.with_name(label, "touch").with_rejected(others)
    assert finding(alone)[1].startswith("It follows “puff” (r = 0.")
    peak = f"+{cells.event_responses['puff'].peak[label - 1]:.1%} ΔF/F"
    assert f"Its mean response peaks at {peak}." in finding(alone)[1]
    _, puff, *_, last = finding(cells.with_name(label, "touch"))
    assert f"cluster {label} “touch”" in puff.partition("(r = ")[0]
    assert peak in puff
    assert "include the background" in last


def test_noise_is_no_finding(nothing):
    (only,) = finding(nothing)
    assert only.startswith("No ")


def test_a_column_that_cannot_be_tested_is_not_called_unrelated(result):
    words = " ".join(finding(changed(result, columns={"lamp": np.ones(100)})))
    assert "to test “lamp”" in words
    assert "clearly follows" not in words


def test_a_denoised_movie_is_owned_up_to_first(result):
    denoised = changed(result, notices=(Notice("denoised", ""),), repeats=())
    first, second = finding(denoised)
    assert first.endswith("Do not rely on what follows.")
    assert "reproducibility" not in second
    assert "tests against chance are not valid" in methods_paragraph(denoised)


def test_a_notebook_shows_names_as_text(cells):
    html = notebook_view(changed(cells, notices=(Notice("a", "<script>"),)))
    assert "&lt;script&gt;" in html
    assert html.count("data:image/png;base64,iVBOR") == 1
