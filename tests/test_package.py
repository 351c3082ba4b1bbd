import ast
import doctest
import re
import subprocess
import sys
import tomllib
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import zclust

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path.read_text(encoding="utf-8")
    for path in sorted((ROOT / "zclust").rglob("*.py"))
}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(zclust, name).__doc__ for name in zclust.__all__)
    with pytest.raises(AttributeError):
        zclust.absent  # noqa: B018


def test_importing_loads_no_heavy_library():
    program = "import sys, zclust; print({'numpy', 'dask', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("name", [name for name, text in SOURCES.items() if ">>> " in text])
def test_docstring_examples(name):
    outcome = doctest.testmod(import_module(name))
    assert outcome.attempted
    assert not outcome.failed


def test_no_two_classes_share_a_name():
    nodes = (node for text in SOURCES.values() for node in ast.parse(text).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_citation_and_the_changelog_name_this_version():
    project, citation, changelog = (
        (ROOT / name).read_text(encoding="utf-8")
        for name in ("pyproject.toml", "CITATION.cff", "CHANGELOG.md")
    )
    version = tomllib.loads(project)["project"]["version"]
    assert f"\nversion: {version}\n" in citation
    assert re.findall(r"^## (\S+)", changelog, re.MULTILINE)[0] == version
