"""The warning for settings that were changed, although the analysis has no use for them."""

from collections.abc import Iterator

from zclust.errors import Notice
from zclust.settings import PRESETS, Settings
from zclust.settings.options import flag

_OF_THE_MASK = "mask_by", "threshold", "min_area"
_OF_THE_SEARCH = "cell_diameter", "silent_cells"
_OF_THE_MOVIE = (
    *("channel", "reference_channel", "position", "cycle", "crop", "pixel_size", "plane_spacing"),
    *("axes", "n_channels", "n_planes", "bin", "bad_frames", "motion_correction"),
    *("mask", "rois", "background", "smoothing", *_OF_THE_MASK, *_OF_THE_SEARCH),
)
_OF_MIXTURES = "covariance", "restarts"


def unused_settings(
    settings: Settings, *, table: bool = False, outlined: bool = False
) -> Iterator[Notice]:
    """Yield a notice for each reason that a changed setting had no effect.

    ``table`` says that there is no movie, and ``outlined`` that the cells were given.
    """
    usual = [Settings(preset=preset) for preset in PRESETS]
    changed = {name for name, value in settings if all(value != getattr(s, name) for s in usual)}
    for names, reason, remedy in _ignored(settings, table=table, outlined=outlined):
        if unused := [name for name in names if name in changed]:
            changed -= set(unused)
            flags = (flag("no_" * (getattr(settings, name) is False) + name) for name in unused)
            named = " and ".join(flags).replace("--cell-edits", "the corrections of cells")
            message = f"{reason}, {named} had no effect. {remedy}"
            yield Notice("settings_unused", message.strip())


def _ignored(
    settings: Settings, *, table: bool, outlined: bool
) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """Yield settings, the reason that they are ignored, and what to do instead."""
    if table:
        yield _OF_THE_MOVIE, "As a table of traces has no pixels", ""
    elif outlined:
        yield (*_OF_THE_MASK, *_OF_THE_SEARCH, "smoothing"), "As the cells were given", ""
    elif not settings.find_cells:
        yield _OF_THE_SEARCH, "As no cells were looked for", "Use --preset cells for that."
    of_pixels = not (table or outlined or settings.find_cells)
    if of_pixels:
        yield ("cell_edits",), "As there are no cells", ""
    criterion = f"With the criterion {settings.criterion!r}"
    if settings.types and not of_pixels:
        yield ("clusters", "criterion", "stability", *_OF_MIXTURES), "With saved types", ""
    elif settings.method == "types":
        yield ("criterion", "smoothing", *_OF_MIXTURES), "With the preset 'types'", ""
    elif settings.by_evidence:
        yield ("smoothing", *_OF_MIXTURES), criterion, "Add --criterion bic to use them."
    if of_pixels and not settings.by_evidence:
        yield ("background",), criterion, "Use --preset activity for that."
