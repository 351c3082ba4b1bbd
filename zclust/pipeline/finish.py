"""From a fit to the result that the settings ask for, whatever the input and the method."""

from dataclasses import replace

import numpy as np

from zclust.clustering import Repeat, Stability
from zclust.clustering.grouping import group_components
from zclust.clustering.labels import Labels, count_of, spread, totals
from zclust.clustering.measures import adjusted_rand_index
from zclust.errors import Notice
from zclust.pipeline.found import Reruns
from zclust.result import Fit, Result
from zclust.result.edits import partition_digest
from zclust.settings import Settings
from zclust.wording import counted


def finish(fit: Fit, settings: Settings, reruns: Reruns | None, *, together: bool) -> Result:
    """Apply the user's count and edits, and measure the stability of that labelling."""
    if any(notice.code == "denoised" for notice in fit.notices):
        # Both halves of such frames hold the same noise, so their agreement would mean nothing.
        fit, reruns = replace(fit, clustering=replace(fit.clustering, repeats=())), None
    if not together and fit.clustering.tree.count <= 1:
        # There is nothing to choose among, and the warnings say why.
        return Result(fit, settings.updated(n_clusters=None, pick=None, edits=()))
    fit, settings = _applicable(fit, settings)
    if reruns is not None:
        stability = _stability(Result(fit, settings.updated(edits=())), reruns)
        fit = replace(fit, clustering=replace(fit.clustering, stability=stability))
    return Result(fit, settings)


def _applicable(fit: Fit, settings: Settings) -> tuple[Fit, Settings]:
    """Drop the choices that this fit does not offer, and say so."""
    tree, components = fit.clustering.tree, fit.clustering.components
    lost, notices = [], list(fit.notices)
    if settings.pick and settings.pick not in (components or range(tree.n_leaves + 1)):
        lost.append(f"the choice of {counted(settings.pick, 'component')}")
        settings = settings.updated(pick=None)
    if (settings.n_clusters or 0) > tree.n_leaves:
        most = counted(tree.n_leaves, "cluster")
        message = f"Only {most} can be formed, not {settings.n_clusters}."
        notices.append(Notice("fewer_clusters", message))
        settings = settings.updated(n_clusters=tree.n_leaves)
    if settings.edits:
        partitions = {partition_digest(labels) for labels in (tree.leaves, *components.values())}
        edits = tuple(edit for edit in settings.edits if edit.partition in partitions)
        if edits != settings.edits:
            lost.append("the merging, naming, rejecting or isolating of clusters")
            settings = settings.updated(edits=edits)
    if lost:
        message = (
            f"This fit differs from the one that the settings were saved with, so "
            f"{' and '.join(lost)} could not be applied. Make them again on this result."
        )
        notices.append(Notice("edits_not_applied", message))
    return replace(fit, notices=tuple(notices)), settings


def _stability(result: Result, reruns: Reruns) -> Stability:
    """Give each rerun the count and the merging of the result, and compare the labellings."""
    curves, count = result.fit.curves, result.settings.n_clusters

    def labelled(rerun: Repeat) -> Labels:
        own = result.fit.clustering.counterpart(rerun, result.g, nested=result.nested)
        labels = rerun.tree.labels(count) if count else own
        sampled = curves.sampled(labels)
        if result.merging == "none" or not count_of(sampled):
            return labels
        sizes = totals(sampled, np.ones(len(sampled)))
        means = totals(sampled, curves.coefficients) / sizes.clip(1)[:, None]
        groups = np.arange(len(sizes))
        merged = group_components(sizes, means, curves.basis, groups, result.merging, ()).labels
        return np.asarray(spread(np.where(labels < len(merged), labels, -1), merged) - 1)

    shown = result.unit_labels.astype(np.intp) - 1
    seeds = tuple(adjusted_rand_index(shown, labelled(rerun)) for rerun in reruns.seeds)
    halves = adjusted_rand_index(*map(labelled, reruns.halves))
    return Stability(result.g, result.merge_level, seeds, halves)
