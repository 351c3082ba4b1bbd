"""Many animals: the response types that they share, and what a treatment changes."""

from zclust.study.analysis import analyze_study
from zclust.study.archive import STUDY_SUFFIX, is_study, load_study
from zclust.study.checks import Problem, check_rows
from zclust.study.model import Study, StudyRecording
from zclust.study.table import Row, is_study_table, read_rows, rows_from_folder, write_rows

__all__ = [
    "STUDY_SUFFIX",
    "Problem",
    "Row",
    "Study",
    "StudyRecording",
    "analyze_study",
    "check_rows",
    "is_study",
    "is_study_table",
    "load_study",
    "read_rows",
    "rows_from_folder",
    "write_rows",
]
