"""MkDocs hooks, which bring into the manual what is written elsewhere in the repository."""

import os
import re
import subprocess
import sys
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
FROM_ROOT = ("README.md", "CONTRIBUTING.md", "CHANGELOG.md", "CITATION.cff", "LICENSE")


def on_files(files, config):
    for name in FROM_ROOT:
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown, **_):
    # Links are written for the repository. On the site, its root and docs/ are one folder.
    markdown = re.sub(r"\]\((docs|\.\.)/", "](", markdown)
    return re.sub(r"<!-- zclust (\w+) --help -->", lambda match: help_of(match[1]), markdown)


def on_page_content(html, **_):
    """Drop the Sphinx roles of docstrings, which MkDocs would print."""
    return re.sub(r":(class|func|meth|attr):(?=<code>)", "", html)


def help_of(command):
    text = subprocess.check_output(
        [sys.executable, "-m", "zclust", command, "--help"],
        cwd=ROOT,
        env={**os.environ, "COLUMNS": "84", "NO_COLOR": "1", "PYTHONUTF8": "1"},
        encoding="utf-8",
    )
    return f"```text\n{text}```"
