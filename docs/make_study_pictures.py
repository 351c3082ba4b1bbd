"""Redraw the pictures of study.md, and print the findings that it quotes.

python docs/make_study_pictures.py
"""

import tempfile
from pathlib import Path

from PIL import Image

import zclust
from zclust.simulation import simulate_study

IMAGES = Path(__file__).parent / "images"

with tempfile.TemporaryDirectory() as folder:
    study = zclust.analyze_study(simulate_study(f"{folder}/experiment"), f"{folder}/results")
    for name in "maps", "responses", "animals":
        with Image.open(study.folder / "figures" / f"{name}.png") as picture:
            picture.reduce(2).quantize(255).save(IMAGES / f"study_{name}.png", optimize=True)
print(*study.findings, *(notice.code for notice in study.warnings), sep="\n")
