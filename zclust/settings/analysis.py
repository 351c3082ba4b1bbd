"""Every setting of an analysis, with its default and its limits."""

import operator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    field_serializer,
    field_validator,
    model_validator,
)

from zclust.settings.edits import CellEdit, Edit
from zclust.settings.frame_numbers import parse_frames
from zclust.settings.reading import Reading

MAX_COMPONENTS = 1000
PAPER_RANGE = (1, 60)  # the numbers of components that a sweep fits by default
THRESHOLD_METHODS = ("auto", "otsu", "li", "triangle", "yen", "isodata", "mean")

_ACTIVITY = {
    "mask_by": "coactivity",
    "min_area": 3,
    "signal": "zscore",
    "bleach_correction": True,
    "background": "auto",
    "bad_frames": "drop",
    "level_correction": True,
    "remove_artefacts": True,
    "n_basis": "auto",
    "criterion": "evidence",
    "merge": "auto",
    "smoothing": 3,  # this and the covariance count only if another criterion is chosen
    "covariance": "spherical",
}
PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "activity": _ACTIVITY,
    # A silent cell is in no mask of activity, so the whole frame is searched.
    "cells": {**_ACTIVITY, "mask_by": "mean", "find_cells": True},
    "types": {**_ACTIVITY, "background": "none", "criterion": "bic", "smoothing": 0},
}
"""What each preset changes from the defaults."""

_FIRST_SETTINGS = {"preset", "mask_by", "signal", "n_basis", "smoothing", "criterion", "merge"}
_OFF = {
    "remove_artefacts": False,
    "background": "none",
    "bad_frames": "off",
    "level_correction": False,
    "find_cells": False,
}

_Factor = Annotated[int, Field(ge=1)] | Literal["auto"]


class Settings(Reading):
    """How to analyse a movie. Each field is also a flag: ``n_basis`` is ``--n-basis``.

    Parameters
    ----------
    **values
        Each as a Python value or as the text that follows its flag. ``zclust run --help`` lists
        them. The ``preset`` ("paper", "activity", "cells" or "types") supplies those not given.

    Raises
    ------
    SettingsError
        If a name is unknown or a value is impossible.

    Examples
    --------
    >>> Settings(preset="activity", clusters="5:30").signal
    'zscore'
    """

    preset: Literal["paper", "activity", "cells", "types"] = Field(
        default="paper",
        title="Preset",
        description="'paper' is the published recipe, which groups pixels by brightness as well "
        "as by time course. 'activity' groups them by time course alone. 'cells' outlines cells, "
        "and groups those. 'types' groups cells or pixels by the shape of their response.",
    )
    bin: _Factor = Field(
        default="auto",
        title="Spatial binning",
        description="Average blocks of N x N pixels, N from 1. 'auto' brings the longer side to "
        "512 or less.",
    )
    time_bin: _Factor = Field(
        default="auto",
        title="Time binning",
        description="Average runs of N frames, N from 1. 'auto' leaves 500 to 999 of a long movie.",
    )
    bad_frames: Literal["drop", "warn", "off"] = Field(
        default="warn",
        title="Bad frames",
        description="What to do with blank, torn and flashed frames: 'drop' them, 'warn' and drop "
        "only those that are not finite, or do not look for them ('off').",
    )
    exclude_frames: str | None = Field(
        default=None,
        title="Frames to leave out",
        description="Frames of the recording, from 0, such as 3,10:15 (which ends before 15).",
    )
    level_correction: bool = Field(
        default=False,
        title="Correct steps and fading",
        description="Undo steps in brightness, and fading, of the whole field (true or false).",
    )
    motion_correction: bool = Field(
        default=False,
        title="Correct motion",
        description="Shift each binned frame to match the others (true or false).",
    )
    remove_artefacts: bool = Field(
        default=False,
        title="Remove artefacts",
        description="Subtract residual motion, and noise along lines or columns, where a test "
        "finds them (true or false).",
    )
    mask_by: Literal["mean", "sd", "max", "correlation", "activity", "coactivity"] = Field(
        default="sd",
        title="Mask by",
        description="The image to threshold: 'mean', 'sd' or 'max' over time, 'correlation' with "
        "neighbouring pixels, 'activity' over noise, or 'coactivity' with the surroundings.",
    )
    threshold: float | str = Field(
        default="auto",
        title="Threshold",
        description="Keep pixels above this: a number, a percentile such as 90%, or one of "
        f"{', '.join(THRESHOLD_METHODS)}.",
    )
    min_area: int = Field(
        default=1,
        ge=1,
        title="Smallest patch",
        description="Remove specks of fewer binned pixels than this, from 1, after thresholding.",
    )
    mask: Path | None = Field(
        default=None,
        title="Mask image",
        description="An image file, non-zero inside, to use instead of the threshold.",
    )
    rois: Path | None = Field(
        default=None,
        title="Cell outlines",
        description="Cluster these cells instead of pixels: a label image, an ImageJ ROI set, a "
        "suite2p folder, a CaImAn HDF5 file or an NWB segmentation.",
    )
    signal: Literal["raw", "dff", "zscore", "ratio"] = Field(
        default="raw",
        title="Signal",
        description="'raw' intensity, 'dff' (change over the pixel's mean), 'zscore' (change "
        "over the pixel's SD), or 'ratio' (intensity over that of --reference-channel).",
    )
    offset: float = Field(
        default=0,
        title="Camera offset",
        description="The number that the detector reads in the dark. It is subtracted first.",
    )
    bleach_correction: bool = Field(
        default=False,
        title="Correct bleaching",
        description="Remove each pixel's share of the tissue's exponential fading (true or false).",
    )
    background: Literal["none", "global", "local", "auto"] = Field(
        default="none",
        title="Shared background",
        description="What to set aside before the evidence chooses clusters: 'none', one 'global' "
        "trace, the 'local' surroundings too, or 'auto' for as little as will do.",
    )
    find_cells: bool = Field(
        default=False,
        title="Find cells",
        description="Outline cells, and cluster those instead of pixels (true or false).",
    )
    cell_diameter: float | None = Field(
        default=None,
        gt=0,
        title="Cell diameter",
        description="The size of a cell body, in unbinned pixels. By default it is estimated.",
    )
    silent_cells: bool = Field(
        default=True,
        title="Add silent cells",
        description="When finding cells, also outline those that show only in the mean image, as "
        "one more group (true or false).",
    )
    basis: Literal["bspline", "fourier", "polynomial"] = Field(
        default="bspline",
        title="Basis",
        description="The functions that fit each trace: cubic 'bspline', 'fourier' or "
        "'polynomial'.",
    )
    n_basis: _Factor = Field(
        default=20,
        title="Basis functions",
        description="How many functions fit each trace (at least 4 B-splines), or 'auto'. More "
        "follow faster changes.",
    )
    smoothing: int = Field(
        default=0,
        ge=0,
        le=5,
        title="Smoothing",
        description="Average each pixel with those within this many binned pixels (0 to 5) that "
        "behave like it. 0 is off.",
    )
    clusters: tuple[int, int] | None = Field(
        default=PAPER_RANGE,
        title="Components to try",
        description=f"Numbers of mixture components to fit: N or LOW:HIGH, from 1 to "
        f"{MAX_COMPONENTS}. With the criterion 'evidence' it bounds the count, and by default "
        "there is no bound.",
    )
    covariance: Literal["auto", "full", "tied", "diag", "spherical", "mixed"] = Field(
        default="auto",
        title="Covariance",
        description="The components' shape: 'full', 'tied', 'diag', 'spherical', 'mixed', or "
        "'auto' to choose by BIC.",
    )
    criterion: Literal["ddse", "bic", "icl", "evidence"] = Field(
        default="ddse",
        title="Criterion",
        description="What chooses the number of components: 'ddse' (the slope heuristic), 'bic', "
        "'icl', or 'evidence', which keeps those that beat chance and are found again.",
    )
    types: Path | None = Field(
        default=None,
        title="Saved types",
        description="A study's file of response types. Each cell or cluster is given the type that "
        "it fits, or none.",
    )
    restarts: int = Field(
        default=1,
        ge=1,
        title="Restarts",
        description="Fit from this many starts, from 1, and keep the most likely fits.",
    )
    seed: int = Field(
        default=0,
        ge=0,
        lt=2**32,
        title="Seed",
        description="A whole number from 0. The same seed gives the same labels.",
    )
    n_clusters: int | None = Field(
        default=None,
        ge=1,
        title="Number of clusters",
        description="Show this many clusters, from 1, by joining or splitting those found.",
    )
    pick: int | None = Field(
        default=None,
        ge=1,
        title="Components to use",
        description="Use the fitted model with this many components, not the criterion's choice.",
    )
    merge: Annotated[float, Field(ge=-1, le=1)] | Literal["none", "auto"] = Field(
        default="none",
        title="Merge",
        description="Join components whose time courses correlate above this level (-1 to 1), or "
        "'auto', or 'none'.",
    )
    stability: bool = Field(
        default=False,
        title="Measure stability",
        description="Repeat the analysis with other seeds, and on odd and even frames, and report "
        "the agreement (true or false).",
    )
    stimulus: Path | None = Field(
        default=None,
        title="Stimulus table",
        description="A CSV file of stimuli or behaviour, with a row per frame or a time column, "
        "to correlate with each cluster.",
    )
    edits: tuple[Edit, ...] = Field(
        default=(),
        description="zclust writes these when clusters are merged, named, rejected or isolated.",
    )
    cell_edits: tuple[CellEdit, ...] = Field(
        default=(),
        description="zclust writes these when cells are rejected, added, redrawn, split or merged.",
    )

    def __init__(self, **values: Any) -> None:
        values = {**PRESETS.get(str(values.get("preset")), {}), **values}
        if values.get("clusters") is None:
            values["clusters"] = _default_range(values.get("criterion"))
        super().__init__(**values)

    def updated(self, **changes: Any) -> Self:
        """Return a checked copy with some values changed.

        Parameters
        ----------
        **changes
            New values. Naming a preset first resets every value that any preset governs.

        Returns
        -------
        Settings

        Examples
        --------
        >>> Settings(seed=4).updated(preset="activity").seed
        4
        """
        kept = dict(self)
        if self.clusters == _default_range(self.criterion):
            del kept["clusters"]  # so that the default follows a change of criterion
        if "preset" in changes:
            governed = {name for preset in PRESETS.values() for name in preset}
            kept = {name: value for name, value in kept.items() if name not in governed}
        return type(self)(**{**kept, **changes})

    @classmethod
    def from_saved(cls, values: dict[str, Any]) -> Self:
        """Return saved settings. A file that predates a setting was written with it off.

        zclust writes every setting, so such a file is known by having all the first ones. In a
        file that a user wrote, the preset supplies what is left out.
        """
        complete = values.keys() >= _FIRST_SETTINGS
        settings = cls(**{**(_OFF if complete else {}), **values})
        # Earlier releases wrote "1:60" where nothing bounded the evidence. A bound is now a list.
        unbounded = settings.by_evidence and values.get("clusters") == "1:60"
        return settings.updated(clusters=None) if unbounded else settings

    @property
    def sweep_range(self) -> tuple[int, int]:
        """The smallest and the largest number of components that a sweep fits."""
        return self.clusters or PAPER_RANGE

    @property
    def trace_offset(self) -> float:
        """The camera offset that is still in the traces. A ratio lost it before the division."""
        return 0.0 if self.signal == "ratio" else self.offset

    @property
    def keeps_level(self) -> bool:
        """Whether the signal keeps each trace's mean, where the others are centred."""
        return self.signal in ("raw", "ratio")

    @property
    def by_evidence(self) -> bool:
        """Whether the evidence chooses the clusters, and not a sweep and its criterion."""
        return self.criterion == "evidence" and self.preset != "types"

    @property
    def method(self) -> Literal["evidence", "sweep", "types"]:
        """The way of clustering, which the preset and the criterion decide between them."""
        if self.preset == "types":
            return "types"
        return "evidence" if self.by_evidence else "sweep"

    def reading(self) -> dict[str, Any]:
        """Return the reading options that are set, as arguments for ``open_movie``."""
        return {
            name: getattr(self, name)
            for name, field in Reading.model_fields.items()
            if getattr(self, name) != field.default
        }

    def files(self) -> dict[str, Path]:
        """Return the settings that name a file."""
        return {name: value for name, value in self if isinstance(value, Path)}

    def _defaults(self) -> dict[str, Any]:
        usual = dict(Settings(preset=self.preset))
        return {**usual, "preset": "paper", "clusters": _default_range(self.criterion)}

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        if self.find_cells and not (self.by_evidence or self.preset == "types"):
            raise ValueError("Finding cells needs --criterion evidence. Use --preset cells.")
        return self

    @field_validator("exclude_frames", mode="before")
    @classmethod
    def _check_frames(cls, value: Any) -> str | None:
        if isinstance(value, list | tuple | range):
            value = ",".join(map(str, value))
        return str(value) if value is not None and parse_frames(str(value)) else None

    @field_validator("threshold")
    @classmethod
    def _check_threshold(cls, value: float | str) -> float | str:
        if not isinstance(value, str):
            return value
        text = value.strip().lower()
        if text in THRESHOLD_METHODS:
            return text
        number = float(text.removesuffix("%"))
        if text.endswith("%") and 0 <= number <= 100:
            return f"{number:.10g}%"
        if text.endswith("%") or not abs(number) < float("inf"):
            raise ValueError(text)
        return number

    @field_validator("clusters", mode="before")
    @classmethod
    def _parse_clusters(cls, value: Any) -> tuple[int, int] | None:
        if value is None:
            return None
        if isinstance(value, range) and value and value.step == 1:
            ends = [value[0], value[-1]]
        elif isinstance(value, str):
            ends = [int(part) for part in value.split(":")]
        else:
            parts = value if isinstance(value, list | tuple) else [value]
            ends = [operator.index(part) for part in parts if hasattr(part, "__index__")]
            ends = ends if len(ends) == len(parts) else []
        if len(ends) not in (1, 2) or not 1 <= ends[0] <= ends[-1] <= MAX_COMPONENTS:
            raise ValueError(value)
        return ends[0], ends[-1]

    @field_serializer("clusters", when_used="json-unless-none")
    def _format_clusters(self, value: tuple[int, int]) -> str:
        return str(value[0]) if value[0] == value[1] else f"{value[0]}:{value[1]}"


def _default_range(criterion: object) -> tuple[int, int] | None:
    return None if criterion == "evidence" else PAPER_RANGE


VIEW_SETTINGS = ("n_clusters", "pick", "merge", "edits")
"""The settings that a result can change without fitting again."""
