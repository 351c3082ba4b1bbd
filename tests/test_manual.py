"""Run each page's examples in order, in a folder with small stand-ins for the files they name."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import zclust
from zclust.cli import main
from zclust.figures import gallery

ROOT = Path(__file__).parents[1]
NOT_RUN = ("zclust view", "dask_jobqueue")  # they need a screen, or a cluster


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page):
    """Yield the page's Python blocks, and the zclust commands of its shell blocks."""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", read(page), re.M | re.S):
        if language == "python":
            yield language, block
        elif language == "sh":
            yield from ((language, line) for line in re.findall(r"^zclust .*", block, re.M))


PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))]


@pytest.fixture(scope="module")
def no_drawing():
    """Drawing would take most of the time, and has tests of its own."""
    picture = gallery.Png((ROOT / "docs/images/mask.png").read_bytes(), 100)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gallery, "png", lambda *_: picture)
        yield


@pytest.fixture(scope="module")
def stand_ins(tmp_path_factory, no_drawing):
    folder = tmp_path_factory.mktemp("manual")
    movie = zclust.simulate(frames=60, size=32, assemblies=2).movie
    for name, data, axes in (
        ("movie.tif", movie, "TYX"),
        ("sample_data/simulated_zebrafish.tif", movie, "TYX"),
        ("TSeries-001/stack.tif", np.ones((600, 2, 8, 8), np.uint16), "TCYX"),
    ):
        (folder / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(folder / name, data, imagej=True, metadata={"axes": axes, "finterval": 1})
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n10\t2\tloom\n35\t2\tloom\n")
    result = zclust.analyze(folder / "movie.tif", zclust.Settings(clusters="1:5"))
    zclust.write_outputs(result, folder / "OUT")
    return folder, {"times": result.times, "traces": result.traces}


@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))])
def test_examples(page, stand_ins, tmp_path, monkeypatch):
    folder, given = stand_ins
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "work"))
    namespace = {"__name__": "example", "zclust": zclust, **given}
    for language, code in examples(page):
        if any(word in code for word in NOT_RUN):
            continue
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        else:
            assert main(shlex.split(code, comments=True)[1:]) == 0, code


def test_the_api_page_has_every_public_name():
    documented = re.findall(r"^::: zclust\.(\w+)", read("docs/api.md"), re.M)
    assert sorted(documented) == sorted(zclust.__all__)
