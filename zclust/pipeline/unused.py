"""The warning for settings that were changed, although the analysis has no use for them."""

from collections.abc import Iterator

from zclust.errors import Notice
from zclust.settings import PRESETS, Settings
from zclust.settings.options import flag


def unused_settings(settings: Settings) -> Iterator[Notice]:
    """Yield a notice for each reason that a changed setting had no effect."""
    usual = [Settings(preset=preset) for preset in PRESETS]
    for names, reason, remedy in _ignored(settings):
        changed = [n for n in names if all(getattr(settings, n) != getattr(s, n) for s in usual)]
        if changed:
            flags = (flag("no_" * (getattr(settings, n) is False) + n) for n in changed)
            message = f"{reason}, {' and '.join(flags)} had no effect. {remedy}"
            yield Notice("settings_unused", message.strip())


def _ignored(settings: Settings) -> Iterator[tuple[tuple[str, ...], str, str]]:
    criterion = f"With the criterion {settings.criterion!r}"
    if settings.by_evidence:
        yield ("smoothing", "covariance", "restarts"), criterion, "Add --criterion bic to use them."
    else:
        yield ("background",), criterion, "Use --preset activity for that."
    if not settings.find_cells:
        names = "cell_diameter", "silent_cells"
        yield names, "As no cells were looked for", "Use --preset cells for that."
