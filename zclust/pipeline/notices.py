"""The reasons to doubt a result that lie in the movie, each with its remedy."""

from collections.abc import Iterator

from zclust.errors import Notice
from zclust.functional.basis_size import missed_share
from zclust.pipeline.curves import MaskedPixels
from zclust.pipeline.selection import ChosenPixels
from zclust.result import Curves
from zclust.settings import Settings
from zclust.wording import counted

MISSED_LIMIT = 0.5  # a basis that misses more than it keeps is too coarse


def movie_notices(
    pixels: MaskedPixels, chosen: ChosenPixels, settings: Settings
) -> Iterator[Notice]:
    """Yield what the user should know of the movie and the mask, whatever the method."""
    if not pixels.testable:
        yield Notice(
            "denoised",
            "This movie has been denoised, strongly smoothed in time, or compressed. Its noise now "
            "looks like activity, so no cluster can be tested against chance, any may be false, "
            "and no reproducibility is given. Analyse the raw movie instead.",
        )
    if count := chosen.left_out["baseline"]:
        yield Notice(
            "baseline",
            f"The mask lost {counted(count, 'pixel')} with a mean near or below the offset of "
            f"{settings.offset:g}, where dF/F has no meaning. Correct --offset, or use "
            "--signal zscore.",
            {"signal": "zscore"},
        )
    if chosen.dropped:
        yield Notice(
            "mask_reduced",
            f"The given mask lost {counted(chosen.dropped, 'pixel')}: constant, not finite or in "
            "a padded border. If that is wrong, check the registration.",
        )
    if chosen.left_out["nan"] > pixels.summary.usable.size / 4 and not chosen.dropped:
        yield Notice(
            "missing_values",
            f"The analysis leaves out {counted(chosen.left_out['nan'], 'pixel')} with values that "
            "are not finite. If a few frames are to blame, leave them out with --exclude-frames.",
        )


def structure_notices(
    pixels: MaskedPixels, settings: Settings, *, together: bool
) -> Iterator[Notice]:
    """Yield the notices for a mask in which no pixels act together."""
    if together:
        return
    if settings.by_evidence:
        outcome = "no cluster is shown"
    elif settings.sweep_range[0] == 1:
        outcome = "the mask is left as one cluster"
    else:
        outcome = "the clusters show only brightness and noise"
    if not pixels.active:
        yield Notice(
            "no_activity",
            "Nothing in the mask changes more than noise or bleaching does. Check the channel and "
            "the mask, or raise --bin for a very dim recording.",
        )
    what = "No active cell was found" if settings.find_cells else "No pixels act together"
    advice = "If the recording is dim, raise --bin"
    if settings.find_cells:
        advice = "Give --cell-diameter, or use --preset activity if cells are not resolved"
    yield Notice("no_structure", f"{what} beyond chance, so {outcome}. {advice}.")


def basis_notices(pixels: MaskedPixels, curves: Curves, settings: Settings) -> tuple[Notice, ...]:
    """Return the notice that the basis misses most of the activity, if it does."""
    missed = missed_share(pixels.sample, curves.basis) if pixels.active else 0
    return (_too_coarse(curves.n_basis, missed, settings),) if missed > MISSED_LIMIT else ()


def _too_coarse(n_basis: int, missed: float, settings: Settings) -> Notice:
    fact = (
        f"The {n_basis} basis functions smooth away {missed:.0%} of what changes "
        "in the mask, noise aside, so the clusters ignore fast responses."
    )
    if settings.n_basis != "auto":
        return Notice("basis_too_coarse", f"{fact} Use --n-basis auto.", {"n_basis": "auto"})
    if settings.basis != "bspline":
        return Notice("basis_too_coarse", f"{fact} Use --basis bspline.", {"basis": "bspline"})
    return Notice("basis_too_coarse", f"{fact} Analyse a shorter stretch with --frames.")
