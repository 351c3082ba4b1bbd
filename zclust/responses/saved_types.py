"""Response types that can be saved, and applied to a new recording of the same protocol."""

import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zclust.errors import InputError, Notice
from zclust.functional.repeats import MeanResponses, Repeats
from zclust.functional.type_model import TypeModel
from zclust.paths import with_home
from zclust.responses.events import Event
from zclust.responses.protocol import Protocol
from zclust.responses.sampling import known_mean
from zclust.wording import listing

TYPES_SUFFIX = ".zclust-types"
TYPES_FILE = f"types{TYPES_SUFFIX}"
FORMAT, VERSION = "zclust types", 1
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, OSError, TypeError, ValueError)


@dataclass(frozen=True, eq=False)
class Assignment:
    """The types of n traces.

    Attributes
    ----------
    labels, probabilities : (n,)
        Each trace's type, from 1, and its probability. Both are 0 for "none of these": a trace that
        does not respond reliably, or whose response is unlike every type.
    features : (n, k)
        The coordinates of its shape.
    """

    labels: NDArray[np.intp]
    probabilities: NDArray[np.float64]
    features: NDArray[np.float32]
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class SavedTypes:
    """A model of types, with what it takes to bring new traces into its terms.

    ``centered`` says that each recording's mean response is subtracted first.
    """

    model: TypeModel
    protocol: Protocol
    centered: bool

    @property
    def n_types(self) -> int:
        """The number of types."""
        return self.model.g

    def check(self, events: Sequence[Event], time_unit: str) -> None:
        """Refuse a recording that does not follow the protocol."""
        protocol, names = self.protocol, {event.name for event in events}
        if missing := [kind for kind in protocol.kinds if kind not in names]:
            has = f"has only {listing(sorted(names), 8)}" if names else "has no events"
            raise InputError(
                f"The saved types need the events {listing(missing, 8)}, and the recording {has}. "
                "Give a stimulus table (--stimulus) with the names that the study used."
            )
        if time_unit != protocol.time_unit:
            raise InputError(
                "The saved types count time in seconds. Give the recording's --frame-interval."
                if protocol.time_unit == "s"
                else "The saved types count time in frames, and the recording in seconds. Repeat "
                "the study with a column frame_interval."
            )

    def apply(
        self, traces: Any, times: NDArray[np.float64], events: Sequence[Event], time_unit: str
    ) -> Assignment:
        """Give each of the traces (n, T), raw or dF/F, a type or none."""
        self.check(events, time_unit)
        if not traces.shape[0]:
            nothing = np.zeros((0, len(self.model.axes.variances)), np.float32)
            return Assignment(np.zeros(0, np.intp), np.zeros(0), nothing, ())
        found = responses_to(self.protocol, traces, times, events, centered=self.centered)
        labels, probabilities = self.model.predict(found.mean, reject=True)
        reliable, notices = found.reliable, []
        if uneven := self.protocol.uneven_kinds([events]):
            message = (
                f"The events {listing(uneven)} do not last as long as in the study that the types "
                "come from, so the responses may not fit. Check the table and the frame interval."
            )
            notices.append(Notice("durations_differ", message))
        if (unlike := (reliable & (labels == 0)).sum()) > reliable.sum() / 2:
            message = (
                f"Of {reliable.sum():,} traces that respond, {unlike:,} are like none of the saved "
                "types. Check the events' times and names, or find this recording's own types."
            )
            notices.append(Notice("types_do_not_fit", message))
        features = self.model.features(found.mean)
        return Assignment(labels * reliable, probabilities * reliable, features, tuple(notices))

    def write(self, path: Path) -> None:
        """Write a NumPy archive of the model's arrays, and of a JSON text with the rest."""
        header = {"format": FORMAT, "version": VERSION, "centered": self.centered}
        text = json.dumps(header | {"protocol": self.protocol.to_json()})
        arrays: dict[str, Any] = {"header": np.array(text), **self.model.to_arrays()}
        with path.open("wb") as file:
            np.savez_compressed(file, **arrays)


def responses_to(
    protocol: Protocol,
    traces: Any,
    times: NDArray[np.float64],
    events: Sequence[Event],
    *,
    centered: bool,
) -> MeanResponses:
    """Return the mean responses that types are fitted to, or applied to.

    With ``centered``, the mean of those that are reliable is subtracted: what the animal shares.
    """
    onsets, kinds = [event.onset for event in events], [event.name for event in events]
    found = Repeats.of(times, onsets, kinds, protocol.lags, protocol.kinds).average(traces)
    if centered and found.reliable.any():
        for values in found.mean, *found.halves:
            values -= known_mean(values[found.reliable], axis=0)
    return found


def types_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file of types, or that of the one in a study's output folder."""
    path = Path(with_home(path))
    return path / TYPES_FILE if path.is_dir() else path


def load_types(path: str | os.PathLike[str]) -> SavedTypes:
    """Open the types of a study, from their file or from the study's output folder."""
    path = types_file(path)
    remedy = f"Give the file {TYPES_FILE} that zclust study wrote."
    if not path.is_file():
        raise InputError(f"There is no {path}. {remedy}")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["format"] != FORMAT:
                raise ValueError(header["format"])
            if header["version"] <= VERSION:
                protocol = Protocol.from_json(header["protocol"])
                return SavedTypes(TypeModel.from_arrays(arrays), protocol, header["centered"])
    except DAMAGE as error:
        raise InputError(f"{path} is damaged, or holds no response types. {remedy}") from error
    raise InputError(f"{path} is from a newer zclust. Upgrade zclust to use it.")
