"""Run each page's examples in order, in a folder with small stand-ins for the files they name."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from skimage.measure import label

import zclust
from zclust.cli import main
from zclust.export.exports import EXPORTS
from zclust.figures import gallery

ROOT = Path(__file__).parents[1]
# They need a screen, a cluster, or the twelve movies that docs/make_study_pictures.py analyses.
NOT_RUN = ("zclust view", "dask_jobqueue", "experiment")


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
    simulation = zclust.simulate(frames=60, size=32, assemblies=2)
    movie, outlines = simulation.movie, label(simulation.labels).astype(np.uint16)
    for name, data, axes in (
        *((name, movie, "TYX") for name in ("movie.tif", "zebrafish.tif", "cortex_cells.tif")),
        ("outlines.tif", outlines, "YX"),
        ("sample_data/simulated_zebrafish.tif", movie, "TYX"),
        ("TSeries-001/stack.tif", np.ones((600, 2, 8, 8), np.uint16), "TCYX"),
    ):
        (folder / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(folder / name, data, imagej=True, metadata={"axes": axes, "finterval": 1})
    (folder / "events.tsv").write_text("onset\tduration\ttrial_type\n10\t2\tloom\n35\t2\tloom\n")
    trials = "".join(f"{onset},2,loom\n" for onset in range(4, 56, 10))
    for name in "events.csv", "blocks.csv":
        (folder / name).write_text("onset (s),duration (s),name\n" + trials)
    # Three kinds of response to those trials, in eight cells each.
    phases = np.arange(60)[:, None] * 2 * np.pi / 10 + np.arange(24) // 8 * 2
    cells = 100 + 10 * np.sin(phases) + np.random.default_rng(0).normal(size=phases.shape)
    table = pd.DataFrame(cells).add_prefix("cell ").rename_axis("time (s)")
    table.to_csv(folder / "traces.csv")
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
    documented = re.findall(r"^::: zclust\.(\w+)$", read("docs/api.md"), re.M)
    assert sorted(documented) == sorted(zclust.__all__)


def test_the_page_on_outputs_names_every_file():
    page = read("docs/outputs.md")
    stems = {Path(name).stem if "/" in name else name.replace(".npy", ".csv") for name in EXPORTS}
    assert {name for name in stems if f"`{name}`" not in page} == set()
