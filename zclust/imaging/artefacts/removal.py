"""Find the artefacts of a movie, subtract those that can be, and give their time courses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zclust.errors import InputError
from zclust.imaging.artefacts.axial import find_axial
from zclust.imaging.artefacts.field_changes import find_field_changes
from zclust.imaging.artefacts.linear import STAGE, orthonormal, partial_out, project
from zclust.imaging.artefacts.lines import Lines, line_terms, shared_by_lines
from zclust.imaging.artefacts.probes import shift_probes
from zclust.imaging.artefacts.projections import Projections
from zclust.imaging.artefacts.reference import components, reference_term
from zclust.imaging.artefacts.residual_motion import (
    MAX_TRACES,
    SMALLEST,
    PlaneMotion,
    find_motion,
    needs_regression,
    predicted_term,
    regressed_term,
)
from zclust.imaging.artefacts.terms import Array, LowRank
from zclust.imaging.defects.nuisance import Kind, Nuisance
from zclust.imaging.frames import BinnedMovie
from zclust.imaging.graph import in_parallel, side_by_side
from zclust.imaging.tiles import tile_sums
from zclust.mixture.threads import serial_blas
from zclust.progress import Progress

LEFT = 0.1  # of the variance of axial movement, below which the reference has removed it


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Frames, the artefacts that were found in them, and the frames that begin another field."""

    frames: BinnedMovie
    nuisances: tuple[Nuisance, ...]
    field_changes: list[int]


@serial_blas()  # rounds alike on any number of cores
def remove_artefacts(
    frames: BinnedMovie,
    reference: BinnedMovie | None,
    *,
    remove: bool,
    offset: float,
    progress: Progress,
) -> Cleaned:
    """Find the artefacts and, if ``remove``, subtract residual motion and noise along lines.

    A reference channel is regressed out in any case. ``offset`` is the detector's dark level.
    """
    probes, variance = shift_probes(frames, progress)
    seen = Projections.of(frames, probes, progress)
    motions = _motions(seen, probes, [], progress)
    lines = _noisy_lines(seen, motions, progress)
    if lines:  # they pass for motion wherever an edge runs along them
        motions = _motions(seen, probes, list(lines), progress)
    searches = partial(find_field_changes, seen.blocks), partial(_axial, seen, motions)
    field_changes, axial = side_by_side(searches, STAGE, progress)

    if remove and motions:
        frames = frames.less(_motion_terms(frames, motions, seen.mean, variance, progress))
    if remove and lines:
        frames = frames.less(line_terms(frames, list(lines), progress))
    found = [*_motion_traces(motions, frames.grid.bin, remove), *_line_traces(lines, remove)]

    basis = np.zeros((frames.grid.n_frames, 0), np.float32)
    if reference is not None:
        frames, basis = _without_reference(frames, reference, seen.mean, probes, offset, progress)
    if axial is not None:
        regressed = orthonormal(np.column_stack([basis, np.arange(len(axial)) / len(axial)]))
        gone = bool(np.square(partial_out(regressed, axial)).mean() < LEFT)
        found.append(_nuisance("axial", "axial", gone, axial))
    for number, trace in enumerate(basis.T * np.sqrt(len(basis)), 1):
        found.append(_nuisance(f"reference_{number}", "reference", True, trace))
    return Cleaned(frames, tuple(found), field_changes)


def _motions(
    seen: Projections, probes: Array, noisy: list[Lines], progress: Progress
) -> dict[int, PlaneMotion]:
    """Return the motion of each plane that has some."""
    planes = in_parallel(
        partial(find_motion, seen, probes, noisy), range(len(probes)), STAGE, progress
    )
    return {plane: motion for plane, motion in enumerate(planes) if motion}


def _motion_terms(
    frames: BinnedMovie,
    motions: dict[int, PlaneMotion],
    mean: Array,
    variance: Array,
    progress: Progress,
) -> list[LowRank]:
    """Return what to subtract for the motion. Faint motion needs no further pass."""
    terms = in_parallel(lambda z: predicted_term(z, motions[z], mean[z]), motions, STAGE, progress)
    bases = {
        term.plane: orthonormal(motions[term.plane].design())
        for term in terms
        if needs_regression(term, variance[term.plane])
    }
    measured = project(frames, bases, progress) if bases else {}
    return [
        regressed_term(term, bases[term.plane], measured.pop(term.plane), mean.shape[1:])
        if term.plane in bases
        else term
        for term in terms
    ]


def _noisy_lines(
    seen: Projections, motions: dict[int, PlaneMotion], progress: Progress
) -> dict[Lines, Array]:
    """Return a first estimate of the noise (m, lines) of those lines that have some."""

    def noise(lines: Lines) -> Array | None:
        ends, motion = (seen.rows if lines.are_rows else seen.columns), motions.get(lines.plane)
        known = motion.design() if motion else np.zeros((len(ends), 0))
        return shared_by_lines(ends[:, lines.plane], lines.of(seen.mean).shape[1], known)

    every = [Lines(plane, rows) for plane in range(len(seen.mean)) for rows in (True, False)]
    found = zip(every, in_parallel(noise, every, STAGE, progress), strict=True)
    return {lines: each for lines, each in found if each is not None}


def _axial(seen: Projections, motions: dict[int, PlaneMotion]) -> Array | None:
    """Look for axial movement in the blocks, which are first rid of motion in the plane."""
    blocks = seen.blocks.copy() if motions else seen.blocks
    for plane, motion in motions.items():
        blocks[:, plane] = partial_out(orthonormal(motion.design()), blocks[:, plane])
    return find_axial(blocks, tile_sums(seen.mean, seen.block))


def _without_reference(
    frames: BinnedMovie,
    reference: BinnedMovie,
    mean: Array,
    probes: Array,
    offset: float,
    progress: Progress,
) -> tuple[BinnedMovie, Array]:
    """Regress the reference's components out of the frames, and return them too."""
    seen = Projections.of(reference, probes, progress)
    if not seen.usable.any():
        raise InputError(
            "Every pixel of the reference channel is missing in some frame. Leave those frames out "
            "with --exclude-frames, or do without --reference-channel."
        )
    if lines := _noisy_lines(seen, {}, progress):  # they would fill every component
        reference = reference.less(line_terms(reference, list(lines), progress))
        seen = Projections.of(reference, probes, progress)
    basis = components(seen)
    if not basis.size:
        return frames, basis
    measured = project(frames, dict.fromkeys(range(len(mean)), basis), progress)
    terms = [
        reference_term(z, basis, measured.pop(z), mean[z], seen, offset) for z in range(len(mean))
    ]
    return frames.less(terms), basis


def _motion_traces(motions: dict[int, PlaneMotion], bin: int, removed: bool) -> Iterator[Nuisance]:
    """Yield the principal components of the planes' motion, in unbinned pixels."""
    if not motions:
        return
    shifts = np.hstack([motion.traces * motion.sizes for motion in motions.values()])
    vectors, sizes, _ = np.linalg.svd(shifts / np.sqrt(len(motions)), full_matrices=False)
    for number, trace in enumerate((vectors * sizes).T[:MAX_TRACES], 1):
        if number == 1 or trace.std() > SMALLEST:
            yield _nuisance(f"motion_{number}", "motion", removed, trace * bin)


def _line_traces(lines: dict[Lines, Array], removed: bool) -> Iterator[Nuisance]:
    for name, are_rows in (("rows", True), ("columns", False)):
        if noise := [each for which, each in lines.items() if which.are_rows is are_rows]:
            yield _nuisance(
                name, "lines", removed, np.sqrt(np.square(np.hstack(noise)).mean(axis=1))
            )


def _nuisance(name: str, kind: Kind, removed: bool, trace: Array) -> Nuisance:
    return Nuisance(name, kind, removed, tuple(float(f"{value:.5g}") for value in trace))
