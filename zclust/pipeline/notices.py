"""The reasons to doubt a result that lie in the movie, each with its remedy."""

from collections.abc import Iterator

from zclust.errors import Notice
from zclust.imaging.summary import PixelSummary
from zclust.pipeline.curves import Curves
from zclust.pipeline.selection import Chosen
from zclust.settings import Settings

MISSED_LIMIT = 0.5
MOTION_LIMIT = 1.0  # binned pixels


def movie_notices(
    summary: PixelSummary, chosen: Chosen, curves: Curves, settings: Settings
) -> Iterator[Notice]:
    """Yield what the user should know of the movie, the mask and the fits."""
    if not curves.active:
        outcome = (
            "it is left as one cluster"
            if settings.clusters[0] == 1
            else "the clusters show only brightness and noise"
        )
        yield Notice(
            "no_activity",
            f"Nothing in the mask changes more than noise or bleaching does, so {outcome}. Check "
            "the channel and the mask, or raise --bin for a very dim recording.",
        )
    if summary.motion >= MOTION_LIMIT:
        moved = f"The tissue moves by up to {summary.motion * summary.grid.bin:.1f} pixels"
        effect = "so clusters may trace edges rather than activity"
        if settings.motion_correction:
            advice = "Register the movie with a non-rigid method, or lower --time-bin."
            yield Notice("motion", f"{moved} even after correction, {effect}. {advice}")
        else:
            advice = "Use --motion-correction, or register the movie first."
            yield Notice("motion", f"{moved}, {effect}. {advice}", {"motion_correction": True})
    if curves.active and curves.missed > MISSED_LIMIT:
        yield _too_coarse(curves, settings)
    if count := chosen.left_out["baseline"]:
        yield Notice(
            "baseline",
            f"{count} pixels were left out because their mean is near or below the offset of "
            f"{settings.offset:g}, where dF/F has no meaning. Correct --offset, or use "
            "--signal zscore.",
            {"signal": "zscore"},
        )
    if chosen.dropped:
        yield Notice(
            "mask_reduced",
            f"{chosen.dropped} pixels of the given mask were left out because they are constant, "
            "not finite or in a padded border. If they should count, check the registration.",
        )
    if chosen.left_out["nan"] > summary.usable.size / 4 and not chosen.dropped:
        yield Notice(
            "missing_values",
            f"{chosen.left_out['nan']} pixels were left out because some of their values are not "
            "finite. If a few frames are to blame, leave them out with --frames.",
        )


def _too_coarse(curves: Curves, settings: Settings) -> Notice:
    fact = (
        f"The {curves.n_basis} basis functions smooth away {curves.missed:.0%} of what changes "
        "in the mask, noise aside, so the clusters ignore fast responses."
    )
    if settings.n_basis != "auto":
        return Notice("basis_too_coarse", f"{fact} Use --n-basis auto.", {"n_basis": "auto"})
    if settings.basis != "bspline":
        return Notice("basis_too_coarse", f"{fact} Use --basis bspline.", {"basis": "bspline"})
    return Notice("basis_too_coarse", f"{fact} Analyse a shorter stretch with --frames.")
