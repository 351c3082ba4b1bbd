"""How zclust says that something is wrong."""

from dataclasses import dataclass, field
from typing import Any

_REPORTED = ("zclust", "numpy", "scipy", "dask", "numba", "tifffile", "matplotlib", "napari")


class ZclustError(Exception):
    """Something the user can put right. The message names the cause and the remedy.

    Examples
    --------
    >>> import zclust
    >>> try:
    ...     zclust.Settings(sead=1)
    ... except zclust.ZclustError as error:
    ...     print(error)
    There is no setting 'sead'. Did you mean 'seed'?
    """


class InputError(ZclustError, ValueError):
    """The data cannot be read or analysed.

    Examples
    --------
    >>> import zclust
    >>> zclust.load_result("absent.zclust")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    zclust.errors.InputError: Cannot read absent.zclust: ... Check the path.
    """


class SettingsError(ZclustError, ValueError):
    """A setting is unknown or has an impossible value.

    Examples
    --------
    >>> import zclust
    >>> zclust.Settings(bin=0)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    zclust.errors.SettingsError: bin cannot be 0. Average blocks of N x N pixels, N from 1. ...
    """


class OutputError(ZclustError):
    """A result cannot be written.

    Examples
    --------
    >>> import tempfile, zclust
    >>> result = zclust.analyze(zclust.simulate(frames=60, size=32).movie, clusters=2)
    >>> with tempfile.TemporaryDirectory() as folder:  # doctest: +IGNORE_EXCEPTION_DETAIL
    ...     zclust.save_result(result, folder)
    Traceback (most recent call last):
    zclust.errors.OutputError: a folder is no place for a file
    """


class ZclustWarning(UserWarning):
    """A :class:`Notice`, raised through Python's ``warnings``.

    Only :class:`FunctionalGMM` warns in this way. A :class:`Result` keeps its own ``warnings``.

    Examples
    --------
    >>> import warnings, zclust
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", zclust.ZclustWarning)  # stop at the first doubt
    """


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


def describe_failure(error: Exception, how: str = "Add --debug to print them all.") -> str:
    """Return a sentence or two on any exception, for a user who is shown no traceback.

    ``how`` says how to get the :func:`fault_report`.
    """
    if isinstance(error, ZclustError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, or raise --bin."
    return (
        f"zclust failed unexpectedly ({type(error).__name__}: {error}). Please report it, with "
        f"zclust's version, your system, the command or settings, and the traceback. {how}"
    )


def fault_report(error: Exception, request: str) -> str:
    """Return all that the report of a fault should hold. ``request`` is the command or settings."""
    import platform
    import traceback
    from importlib.metadata import distributions

    versions = {each.name: each.version for each in distributions()}
    found = ", ".join(f"{name} {versions[name]}" for name in _REPORTED if name in versions)
    system = f"Python {platform.python_version()} on {platform.platform()}"
    return "\n".join([found, system, request, "".join(traceback.format_exception(error))])
