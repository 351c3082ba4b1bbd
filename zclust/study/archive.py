"""The study file: a NumPy archive of arrays, and of one JSON text that holds all the rest."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zclust.errors import InputError, Notice
from zclust.paths import with_home
from zclust.responses.protocol import Protocol
from zclust.responses.saved_types import DAMAGE
from zclust.study.model import Choices, Study, StudyRecording
from zclust.study.table import columns_of, rows_from_columns

STUDY_SUFFIX = ".zclust-study"
STUDY_FILE = f"study{STUDY_SUFFIX}"
FORMAT, VERSION = "zclust study", 1
TABLES = ("types", "members", "animals", "responses", "comparisons", "curves")
_ARRAYS = ("types", "type_map", "anatomy", "positions")


def write(study: Study, path: Path, files: list[str]) -> None:
    """Write a study, and the names of the files that were written with it."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "files": files,
        "rows": columns_of(study.rows),
        "choices": asdict(study.choices),
        "recordings": [_described(each, study.folder) for each in study.recordings],
        "protocol": study.protocol and study.protocol.to_json(),
        "time_unit": study.time_unit,
        "warnings": list(map(asdict, study.warnings)),
        "findings": study.findings,
        "methods": study.methods,
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header, default=str).encode(), "u1")
    }
    for name in TABLES:
        for column, values in getattr(study, name).items():
            numeric = pd.api.types.is_numeric_dtype(values)
            arrays[f"{name}/{column}"] = np.array(values, None if numeric else str)
    for index, recording in enumerate(study.recordings):
        held = {f"recordings/{index}/{name}": getattr(recording, name) for name in _ARRAYS}
        arrays |= {name: array for name, array in held.items() if array is not None}
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def _described(recording: StudyRecording, folder: Path) -> dict[str, Any]:
    result = recording.result
    words = ("name", "animal", "condition", "error", "source_name", "paths")
    return {
        **{name: getattr(recording, name) for name in words},
        # What lies in the folder moves with it.
        "result": result.relative_to(folder)
        if result and result.is_relative_to(folder)
        else result,
        "warnings": list(map(asdict, recording.warnings)),
    }


def is_study(path: str | os.PathLike[str]) -> bool:
    """Say whether a path is a study file, or a folder that holds one."""
    path = Path(path)
    return (path / STUDY_FILE).is_file() or (path.suffix == STUDY_SUFFIX and path.is_file())


def load_study(path: str | os.PathLike[str]) -> Study:
    """Open a study that :func:`analyze_study` wrote. The recordings are not needed.

    Parameters
    ----------
    path
        The study's output folder, or the file ``study.zclust-study`` in it.

    Returns
    -------
    Study

    Examples
    --------
    >>> import tempfile, zclust
    >>> from zclust.simulation import simulate_study
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = simulate_study(f"{folder}/data", animals=1, movies=False, size=32)
    ...     _ = zclust.analyze_study(table, f"{folder}/out", n_types=1)
    ...     zclust.load_study(f"{folder}/out").conditions
    ['control', 'drug']
    """
    path = Path(with_home(path)).resolve()
    path = path / STUDY_FILE if path.is_dir() else path
    with opened(path) as (header, arrays):
        folder = path.parent

        def under(prefix: str) -> dict[str, Any]:
            return {
                key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)
            }

        return Study(
            folder=folder,
            rows=tuple(rows_from_columns(header["rows"], folder)),
            choices=Choices(**header["choices"]),
            recordings=tuple(
                _recording(each, folder, under(f"recordings/{index}/"))
                for index, each in enumerate(header["recordings"])
            ),
            protocol=header["protocol"] and Protocol.from_json(header["protocol"]),
            time_unit=header["time_unit"],
            warnings=tuple(Notice(**each) for each in header["warnings"]),
            findings=tuple(header["findings"]),
            methods=header["methods"],
            **{name: pd.DataFrame(under(f"{name}/")) for name in TABLES},
        )


def _recording(facts: dict[str, Any], folder: Path, arrays: dict[str, Any]) -> StudyRecording:
    converted = {
        "paths": tuple(map(Path, facts["paths"])),
        "folder": folder / facts["name"],
        "result": facts["result"] and folder / facts["result"],
        "warnings": tuple(Notice(**each) for each in facts["warnings"]),
    }
    return StudyRecording(**facts | converted | arrays)


@contextmanager
def opened(path: Path) -> Iterator[tuple[dict[str, Any], Any]]:
    """Give a study file's header and its arrays, turning any damage into a clear error."""
    if not path.is_file():
        raise InputError(f"There is no {path}. Give the output folder of zclust study.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != FORMAT:
                raise ValueError(header["format"])
            if header["version"] > VERSION:
                raise InputError(f"{path} is from a newer zclust. Upgrade zclust to open it.")
            yield header, arrays
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a zclust study ({error}). Copy it again, or repeat the "
            "study from its study_table.csv."
        ) from error
