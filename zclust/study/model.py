"""What a study found."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.figures.palette import palette
from zclust.responses.protocol import Protocol
from zclust.study.table import Row
from zclust.wording import counted

REPORT = "report.html"


@dataclass(frozen=True, eq=False)
class StudyRecording:
    """What became of one row of the table.

    Attributes
    ----------
    name, folder
        Its name in the tables, and its folder among the outputs. A table of traces has no files
        there, and a saved result only its map of types.
    result
        Its result, for :func:`zclust.load_result`. None for a table of traces.
    error
        Why it failed, if it did. It is then in no table.
    warnings
        Its own.
    source_name
        What its sources are: its cells if it has any, and otherwise its clusters.
    types : (n,)
        Each source's type, from 1, with 0 for none.
    type_map, anatomy
        Each pixel's type, and the mean image in shades of grey, on the result's binned grid. None
        without a movie.
    positions : (n, 2)
        The (y, x) of the cells of a table, if it has them.
    """

    name: str
    animal: str
    condition: str
    paths: tuple[Path, ...]
    folder: Path
    result: Path | None = None
    error: str = ""
    warnings: tuple[Notice, ...] = ()
    source_name: Literal["cell", "cluster"] = "cell"
    types: NDArray[np.uint16] = field(default_factory=lambda: np.zeros(0, np.uint16))
    type_map: NDArray[np.uint16] | None = None
    anatomy: NDArray[np.uint8] | None = None
    positions: NDArray[np.float64] | None = None

    @property
    def status(self) -> Literal["done", "failed"]:
        """Whether it is part of the study."""
        return "failed" if self.error else "done"


@dataclass(frozen=True)
class Choices:
    """The options of a study, as :func:`zclust.analyze_study` describes them.

    ``saved_types`` is the name of the file that the types came from, if they were not fitted.
    """

    center_animals: bool = False
    n_types: int | None = None
    control: str | None = None
    saved_types: str = ""
    seed: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The response types of many animals, and how they differ between conditions.

    Attributes
    ----------
    findings
        The outcome, in sentences. Read ``warnings`` before you trust them.
    types, members, animals, responses, comparisons, curves
        The tables of the same names among the outputs. Where ``type`` can be "all", which stands
        for all of an animal's sources, it is text.
    recordings, rows
        One for each row of the study table.
    protocol
        The events that all recordings share. None if there are none, and then there are no types.
    methods
        A paragraph for a paper.
    """

    folder: Path
    rows: tuple[Row, ...]
    choices: Choices
    recordings: tuple[StudyRecording, ...]
    protocol: Protocol | None
    time_unit: str
    types: pd.DataFrame
    members: pd.DataFrame
    animals: pd.DataFrame
    responses: pd.DataFrame
    comparisons: pd.DataFrame
    curves: pd.DataFrame
    warnings: tuple[Notice, ...] = ()
    findings: tuple[str, ...] = ()
    methods: str = ""

    def __repr__(self) -> str:
        facts = counted(self.n_types, "type"), counted(self.animals["animal"].nunique(), "animal")
        warned = "".join(f"; warning: {notice.code}" for notice in self.warnings)
        return f"<Study of {facts[0]} in {facts[1]}{warned}>"

    @property
    def n_types(self) -> int:
        """The number of response types."""
        return len(self.types)

    @property
    def colors(self) -> NDArray[np.uint8]:
        """Each type's sRGB colour: (n_types, 3), with type ``k`` in row ``k - 1``."""
        return palette(self.n_types)

    @property
    def conditions(self) -> list[str]:
        """Those that have a recording, in the table's order."""
        return list(dict.fromkeys(each.condition for each in self.recordings if not each.error))

    @property
    def report(self) -> Path:
        """The path of the report."""
        return self.folder / REPORT
