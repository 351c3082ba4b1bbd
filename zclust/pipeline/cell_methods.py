"""The ways to cluster cells. Each is a function from their traces to a :class:`Clustering`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from zclust.clustering import Clustering, Repeat, Tree
from zclust.clustering.assemblies import Assemblies
from zclust.clustering.labels import count_of, dots
from zclust.errors import InputError, Notice
from zclust.functional.basis_size import missed_share
from zclust.mixture import Mixture
from zclust.pipeline.cache import StageCache
from zclust.pipeline.cells import SAMPLE_CELLS, CellCurves, CellSet, corrected
from zclust.pipeline.found import Reruns, finest_count
from zclust.pipeline.notices import MISSED_LIMIT
from zclust.pipeline.response_types import assign_saved_types, cluster_by_type
from zclust.pipeline.sweep import SplitCurves, sweep_clustering
from zclust.progress import Progress
from zclust.responses import Event
from zclust.result import Acquisition
from zclust.settings import Settings
from zclust.wording import counted

FEWEST_FOR_MIXTURES = 2  # one point has no variance


@dataclass(frozen=True, eq=False)
class CellProblem:
    """All that a method may use."""

    cells: CellSet
    fitted: CellCurves
    recording: Acquisition
    events: tuple[Event, ...]
    on_fit: Callable[[Mixture], None] | None = None

    @property
    def active(self) -> NDArray[np.bool_]:
        """The cells to cluster: all but those that only the mean image shows."""
        return np.array([origin != "mean image" for origin in self.cells.found_by], bool)


Answer = tuple[Clustering, Reruns | None]


def cluster_cells(problem: CellProblem, settings: Settings, progress: Progress) -> Answer:
    """Run the method that the settings name."""
    if not problem.active.any():
        nothing = Tree.of(np.full(len(problem.active), -1), np.zeros((0, 0), np.float32))
        return Clustering(nothing, settings.criterion), None
    methods = {
        "evidence": by_assemblies,
        "sweep": by_mixtures,
        "types": by_response,
    }
    method = by_saved_types if settings.types else methods[settings.method]
    return method(problem, settings, progress)


def by_assemblies(problem: CellProblem, settings: Settings, progress: Progress) -> Answer:
    """Join the cells that act together beyond chance, in all frames and in each half of them."""
    cells, active = problem.cells, problem.active
    tested = cells.without(~active)
    pairs = np.zeros((0, 2), np.intp) if tested.neighbours is None else tested.neighbours
    neighbours = sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(tested.ids),) * 2)
    # A cell that zclust found has passed a test of its own, so it stands even if it acts alone.
    alone, trees = "activity" in cells.found_by, []
    for step, frames in enumerate((slice(None), slice(0, None, 2), slice(1, None, 2))):
        tick = partial(progress, "Joining cells into assemblies", step, 3)
        found = Assemblies(tick=tick).fit(tested.own[:, frames], neighbours)
        labels, points = found.groups_ if alone else found.labels_, found.shapes_
        if not active.all():  # silent cells are one more group, with no time course
            labels = _among(labels, active, -1 if step else count_of(labels))
            points = _among(points, active, 0)
        trees.append(Tree.of(labels, points, finest_count(settings)))
        del found, points
    removed = "local" if settings.background == "auto" else settings.background
    clustering = Clustering(
        trees[0],
        "evidence",
        repeats=tuple(map(Repeat, trees[1:])),
        background="none" if cells.separated is None else removed,
        description="Cells were joined into assemblies by average linkage on the correlation of "
        "their traces, where each join was significant against circular shifts in time.",
    )
    same = (Repeat(trees[0]),) * 2  # nothing in this method is random
    return clustering, Reruns(same, clustering.repeats) if settings.stability else None


def by_mixtures(problem: CellProblem, settings: Settings, progress: Progress) -> Answer:
    """Apply the paper's method to the cells' coefficients."""
    fitted, usable = problem.fitted, problem.fitted.usable
    if usable.sum() < FEWEST_FOR_MIXTURES:
        raise InputError(
            f"Mixtures cannot be fitted to {counted(int(usable.sum()), 'cell')} with a signal. "
            "Check the traces, --signal and --offset, or use --preset activity."
        )
    signals, basis = fitted.bridged[usable], fitted.projection.orthonormal.astype(np.float32)
    centred, (m, rank) = signals - signals.mean(axis=1, keepdims=True), basis.shape
    residual = (1 - fitted.curves.r_squared[usable]).clip(1e-6) * dots(centred, centred)
    split = SplitCurves(
        fitted.curves.coefficients if usable.all() else fitted.curves.coefficients[usable],
        centred * np.float32(-1) ** np.arange(m, dtype=np.float32) @ basis,
        residual / max(m - rank, 1),
        fitted.projection,
    )
    clustering, reruns = sweep_clustering(StageCache(), split, settings, progress, problem.on_fit)
    missed = missed_share(centred[:: 1 + len(centred) // SAMPLE_CELLS], basis.astype(np.float64))
    if missed > MISSED_LIMIT and settings.n_basis != "auto":
        message = (
            f"The {settings.n_basis} basis functions smooth away {missed:.0%} of what changes in "
            "the cells, noise aside, so the clusters ignore fast responses. Use --n-basis auto."
        )
        coarse = Notice("basis_too_coarse", message, {"n_basis": "auto"})
        clustering = replace(clustering, notices=(coarse, *clustering.notices))
    return (clustering, reruns) if usable.all() else _widened(clustering, reruns, usable)


def by_response(problem: CellProblem, settings: Settings, progress: Progress) -> Answer:
    """Group the cells by the shape of their response."""
    traces, times = problem.cells.without(~problem.active).own, problem.recording.analysed_times
    found = cluster_by_type(traces, times, problem.events, settings, progress=progress)
    return found if problem.active.all() else _widened(*found, problem.active)


def by_saved_types(problem: CellProblem, settings: Settings, progress: Progress) -> Answer:
    """Give each cell the saved type that it fits, or none."""
    cells = problem.cells.without(~problem.active)
    traces = corrected(cells.raw, cells.levels)
    clustering = assign_saved_types(traces, problem.recording, problem.events, settings)
    return (
        (clustering, None) if problem.active.all() else _widened(clustering, None, problem.active)
    )


def _among(values: NDArray[Any], chosen: NDArray[np.bool_], other: int) -> Any:
    whole = np.full((len(chosen), *values.shape[1:]), other, values.dtype)
    whole[chosen] = values
    return whole


def _widened(clustering: Clustering, reruns: Reruns | None, chosen: NDArray[np.bool_]) -> Answer:
    """Extend the clustering of some cells to all. Mixtures cannot leave a cell out, so they go."""

    def tree_of(tree: Tree) -> Tree:
        return replace(tree, leaves=_among(tree.leaves, chosen, -1))

    def widened(repeats: tuple[Repeat, ...]) -> tuple[Repeat, ...]:
        return tuple(Repeat(tree_of(repeat.tree)) for repeat in repeats)

    partition = clustering.partition(None, None, None)
    probability = clustering.probabilities(partition, partition.groups)
    wide = replace(
        clustering,
        tree=tree_of(clustering.tree),
        probability=_among(probability, chosen, 0),
        repeats=widened(clustering.repeats),
        mixtures=None,
        description=clustering.description
        or "The cells' coefficients were clustered by a Gaussian mixture, whose number of "
        f"components was selected by {clustering.criterion.upper()}.",
    )
    return wide, reruns and Reruns(widened(reruns.seeds), widened(reruns.halves))
