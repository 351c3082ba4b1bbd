"""The time courses of artefacts, and which clusters follow them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from zclust.errors import Notice
from zclust.wording import listing

Kind = Literal["motion", "axial", "lines", "reference"]

FOLLOWS = 0.5  # share of a trace's variance: beyond it, movement explains more than all else
ROTATIONS = 16  # enough to average the share that chance explains to within a few percent
SQUARED = 3  # traces of motion whose products count: two shifts and a rotation


@dataclass(frozen=True)
class Nuisance:
    """The time course of something other than activity, in plain values that JSON can hold.

    Attributes
    ----------
    name
        Unique within a recording, and fit to head a column.
    kind
        "motion" in the plane, in unbinned pixels; "axial" movement, in standard deviations;
        noise along "lines", as its root mean square in each frame; or a principal component of
        the "reference" channel, in standard deviations.
    removed
        Whether it was subtracted from the frames.
    trace
        One value for each binned frame.
    """

    name: str
    kind: Kind
    removed: bool
    trace: tuple[float, ...]


def follows_movement(
    traces: NDArray[np.floating], nuisances: Sequence[Nuisance]
) -> NDArray[np.bool_]:
    """Say which of the traces (k, m) are mostly explained by movement, in or across the plane.

    The measure is the partial R² of a regression on the movement, given a slow trend. It is
    adjusted for chance, which is the R² with the movement rotated in time.
    """
    motion = [np.array(each.trace) for each in nuisances if each.kind == "motion"]
    axial = [np.array(each.trace) for each in nuisances if each.kind == "axial"]
    if not (len(traces) and (motion or axial)):
        return np.zeros(len(traces), bool)
    squares = [a * b for a, b in combinations_with_replacement(motion[:SQUARED], 2)]
    movement = np.column_stack([*motion, *axial, *squares])
    m = len(movement)
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, m), 2))[0]
    rest = np.nan_to_num(traces.T.astype(float))
    rest -= trend @ (trend.T @ rest)
    total = np.square(rest).sum(axis=0).clip(np.finfo(float).tiny)

    def explained(rotation: int) -> NDArray[np.float64]:
        design = np.column_stack([trend, np.roll(movement, rotation, axis=0)])
        return np.asarray(np.square(np.linalg.qr(design)[0].T @ rest).sum(axis=0) / total)

    rotations = np.linspace(m / 8, m - m / 8, ROTATIONS).astype(int)
    chance = np.mean([explained(each) for each in rotations], axis=0)
    return np.asarray(explained(0) - chance > FOLLOWS * (1 - chance) + 1e-9)


def movement_notices(marked: NDArray[np.bool_]) -> Iterator[Notice]:
    """Yield the warning for the clusters that are marked. The first is cluster 1."""
    numbers = (np.flatnonzero(marked) + 1).tolist()
    if numbers:
        which = f"Clusters {listing(numbers, 20)} follow"
        yield Notice(
            "movement_artefact",
            f"{which if numbers[1:] else f'Cluster {numbers[0]} follows'} the movement of the "
            "tissue. That may be an artefact, or a response that coincides with the movement. To "
            "tell them apart, record a structural marker and give it as --reference-channel.",
        )
