import doctest
import subprocess
import sys

import pytest

import zclust
from zclust import simulation
from zclust.settings import analysis


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(zclust, name).__doc__ for name in zclust.__all__)
    with pytest.raises(AttributeError):
        zclust.absent  # noqa: B018


def test_importing_loads_no_heavy_library():
    program = "import sys, zclust; print({'numpy', 'dask', 'napari'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize("module", [analysis, simulation])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed
