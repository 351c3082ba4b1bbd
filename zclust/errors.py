"""How zclust says that something is wrong."""

from dataclasses import dataclass, field
from typing import Any


class ZclustError(Exception):
    """Something the user can put right. The message names the cause and the remedy."""


class InputError(ZclustError, ValueError):
    """The data cannot be read or analysed."""


class SettingsError(ZclustError, ValueError):
    """A setting is unknown or has an impossible value."""


class OutputError(ZclustError):
    """A result cannot be written."""


class ZclustWarning(UserWarning):
    """A :class:`Notice`, raised through Python's ``warnings``."""


@dataclass(frozen=True)
class Notice:
    """A reason to doubt a result, which travels with it.

    Attributes
    ----------
    code
        A stable name, such as ``"basis_too_coarse"``.
    message
        The cause and the remedy, in a sentence or two.
    remedy
        The changes of settings that apply the remedy, where settings can.
    """

    code: str
    message: str
    remedy: dict[str, Any] = field(default_factory=dict)


def describe_failure(error: Exception) -> str:
    """Return a sentence or two on any exception, for a user who is shown no traceback."""
    if isinstance(error, ZclustError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, or raise --bin."
    return (
        f"zclust failed unexpectedly ({type(error).__name__}: {error}). Please report it, with "
        "what 'zclust run' prints when the environment variable ZCLUST_DEBUG is 1."
    )
