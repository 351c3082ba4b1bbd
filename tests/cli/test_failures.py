"""Ctrl-C, and faults of zclust's own."""

import platform
import subprocess
import sys

import pytest

import zclust
from zclust.cli import main

# As the installed command does, but with Ctrl-C as the first module of any weight is looked for.
INTERRUPTED = """
import sys

class CtrlC:
    def find_spec(self, name, *_):
        if name not in ("zclust", "zclust.cli"):
            raise KeyboardInterrupt

sys.meta_path.insert(0, CtrlC())
from zclust.cli import main
sys.exit(main())
"""


def python(program, *words):
    command = [sys.executable, "-c", program, *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_ctrl_c_while_starting_prints_no_traceback():
    done = python(INTERRUPTED, "run", "movie.tif", "-o", "out")
    assert done.returncode == 130
    [line] = done.stderr.splitlines()
    assert line.startswith("zclust: stopped")


def test_the_list_of_commands_needs_no_library():
    program = (
        "import atexit, sys; from zclust.cli import main; "
        "atexit.register(lambda: print({'pydantic', 'numpy'} & set(sys.modules))); main()"
    )
    shown = python(program, "--help").stdout
    assert "batch" in shown
    assert shown.endswith("set()\n")


@pytest.mark.parametrize("command", ["run", "batch"])
def test_a_fault_says_what_to_report_and_debug_prints_it(command, tmp_path, monkeypatch, capsys):
    def faulty_reader(*_):
        raise KeyError("oops")

    monkeypatch.delenv("ZCLUST_DEBUG", raising=False)
    monkeypatch.setattr("zclust.readers.read_paths", faulty_reader)
    words = [command, str(tmp_path / "a.tif"), "-o", str(tmp_path / "out"), "--seed", "7"]
    assert main(words) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert all(word in line for word in ("KeyError", "version", "system", "traceback", "--debug"))

    assert main([*words, "--debug"]) == 1
    report = capsys.readouterr().err
    for fact in (f"zclust {zclust.__version__}", platform.platform(), "--seed 7", "faulty_reader"):
        assert fact in report
    monkeypatch.setenv("ZCLUST_DEBUG", "1")
    assert main(words) == 1
    assert "faulty_reader" in capsys.readouterr().err
