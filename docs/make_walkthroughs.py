"""Run the commands of the walk-throughs, and renew their pictures and the findings that they quote.

python docs/make_walkthroughs.py FOLDER TRACES

FOLDER holds the movies and TRACES holds tectum_evoked.npz, as docs/recordings.md describes.
"""

import json
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from PIL import Image

import zclust
from zclust.cli import main
from zclust.figures.finding import finding

DOCS = Path(__file__).resolve().parent
PAGES = "zebrafish.md", "cells.md"
PICTURES = {
    "zebrafish.png": "fish/figures/overview.png",
    "zebrafish_responses.png": "fish/figures/response_map.png",
    "zebrafish_raster.png": "fish/figures/raster.png",
    "cortex.png": "cortex/figures/overview.png",
    "tectum.png": "tectum/figures/overview.png",
}
DPI = 200
QUOTE = re.compile(r"(<!-- finding of (\w+) -->\n)(?:>.*\n)*")


def write_inputs(movies, traces):
    """Put the files that the pages name into the working folder."""
    for name in "zebrafish.tif", "cortex_cells.tif":
        shutil.copyfile(movies / name, name)
    blocks = {"onset (frames)": range(10, 240, 20), "duration (frames)": 10, "name": "stimulus"}
    pd.DataFrame(blocks).to_csv("blocks.csv", index=False)

    labels = np.zeros((256, 256), np.uint16)
    for number, cell in enumerate(json.loads((movies / "cortex_cells_outlines.json").read_bytes())):
        labels[tuple(np.transpose(cell["coordinates"]))] = number + 1
    tifffile.imwrite("outlines.tif", labels)

    tectum = np.load(traces / "tectum_evoked.npz")
    times, onsets = np.arange(len(tectum["stim"])) / tectum["fps"], np.flatnonzero(tectum["stim"])
    cells = {f"cell {number}": trace for number, trace in enumerate(tectum["traces"], 1)}
    pd.DataFrame({"time (s)": times, **cells}).to_csv("traces.csv", index=False)
    names = [
        f"stimulus {kind + 1}" for kind in np.unique(tectum["stim"][onsets], return_inverse=True)[1]
    ]
    pd.DataFrame({"onset (s)": times[onsets], "name": names}).to_csv("events.csv", index=False)


def quote(match):
    paragraphs = finding(zclust.load_result(match[2]))[:2]
    lines = (
        textwrap.fill(each, 100, initial_indent="> ", subsequent_indent="> ") for each in paragraphs
    )
    return match[1] + "\n>\n".join(lines) + "\n"


def renew(page):
    text = page.read_text(encoding="utf-8")
    for block in re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S):
        for line in re.findall(r"^zclust (run .*)", block, re.M):
            if main(shlex.split(line, comments=True)):
                sys.exit(f"This failed: zclust {line}")
    page.write_text(QUOTE.sub(quote, text), encoding="utf-8")


if __name__ == "__main__":
    folders = [Path(folder).resolve() for folder in sys.argv[1:3]]
    with tempfile.TemporaryDirectory() as work, chdir(work):
        write_inputs(*folders)
        for name in PAGES:
            renew(DOCS / name)
        for name, figure in PICTURES.items():
            with Image.open(figure) as image:
                size = [round(side * DPI / image.info["dpi"][0]) for side in image.size]
                image.resize(size, Image.LANCZOS).save(DOCS / "images" / name, optimize=True)
