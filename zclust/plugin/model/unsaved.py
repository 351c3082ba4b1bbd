"""Which results are in a file as they stand, whichever panel, reader or writer handled them."""

from weakref import WeakKeyDictionary

from zclust.result import Fit, Result
from zclust.settings import Edit

_SAVED: WeakKeyDictionary[Fit, set[tuple[Edit, ...]]] = WeakKeyDictionary()


def mark_saved(result: Result) -> Result:
    """Take note that a result has been written to a file, or read from one, and return it."""
    _SAVED.setdefault(result.fit, set()).add(result.settings.edits)
    return result


def is_saved(result: Result) -> bool:
    """Say whether a file holds this fit with these edits. Another count is no work to lose."""
    return result.settings.edits in _SAVED.get(result.fit, ())


def is_edited(result: Result) -> bool:
    """Say whether a result holds work by hand, which running again would not give back."""
    settings = result.settings
    return bool(settings.cell_edits) or any(not edit.isolated for edit in settings.edits)


def left_behind(before: Result, after: Result) -> tuple[str, ...]:
    """Describe the work by hand in one result that the next run's does not have."""
    lost = after.unmatched_edits(before)
    refused = any(notice.code == "edits_not_applied" for notice in after.fit.notices)
    fewer = len(after.settings.cell_edits) < len(before.settings.cell_edits)
    if before.settings.cell_edits and (refused or fewer or not after.n_cells):
        return (*lost, "some corrections of cells")
    return lost
