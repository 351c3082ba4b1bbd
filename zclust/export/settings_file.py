"""settings.toml, which repeats a run."""

import os
from pathlib import Path
from typing import Any

import tomli_w

from zclust.errors import SettingsError
from zclust.export.atomic import replacing
from zclust.settings import Settings
from zclust.text import read_toml

PATH_SETTINGS = ("mask", "rois", "types", "stimulus")
_HEADER = """\
# Repeat this analysis with: zclust run INPUT -o OUT --settings THIS_FILE
# Flags override these values. Paths start from this file's folder.

"""


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read a settings file. Its preset supplies the values that it leaves out.

    Parameters
    ----------
    path
        A TOML file, such as the settings.toml of an output folder. Paths in it start from its own
        folder.

    Returns
    -------
    Settings

    Examples
    --------
    >>> import pathlib, tempfile, zclust
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "settings.toml")
    ...     _ = path.write_text('preset = "cells"')
    ...     zclust.load_settings(path).find_cells
    True
    """
    path = Path(path)
    values = read_toml(path, "settings file")
    try:
        for name in PATH_SETTINGS:
            if isinstance(values.get(name), str):
                values[name] = _locate(name, values[name], path.absolute().parent)
        return Settings.from_saved(values)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def save_settings(
    settings: Settings, path: str | os.PathLike[str], mask: str | os.PathLike[str] | None = None
) -> None:
    """Write every setting, so that a change of defaults cannot change the analysis.

    ``mask`` is a mask image to use instead of the settings' own, from the file's folder.
    """
    folder = Path(path).parent
    if mask is not None:
        settings = settings.updated(mask=folder / mask)
    with replacing(path) as temporary:
        temporary.write_bytes(settings_text(settings, folder).encode())


def settings_text(settings: Settings, folder: Path) -> str:
    """Return the content of a settings file that is to lie in ``folder``."""
    values = {name: value for name, value in stored(settings).items() if value not in (None, [])}
    for name in values.keys() & PATH_SETTINGS:
        path = Path(values[name])
        # What lies in the folder moves with it. What lies outside stays where it is.
        if path.is_relative_to(folder.resolve()):
            values[name] = path.relative_to(folder.resolve()).as_posix()
    return _HEADER + tomli_w.dumps({"preset": values.pop("preset"), **values})


def stored(settings: Settings) -> dict[str, Any]:
    """Return all settings as JSON values, with paths that hold from any working folder."""
    values = settings.model_dump(mode="json", exclude=set(PATH_SETTINGS))
    if settings.by_evidence and settings.clusters:
        values["clusters"] = list(settings.clusters)  # see Settings.from_saved
    for name in PATH_SETTINGS:
        path = getattr(settings, name)
        values[name] = path and (path.parent.resolve() / path.name).as_posix()
    return {name: values[name] for name in Settings.model_fields}


def _locate(name: str, text: str, folder: Path) -> Path:
    if min(text, default=" ") < " ":
        raise SettingsError(
            f"{name} is {text!r}, as a backslash in double quotes starts an escape. "
            "Write the path with / or in single quotes."
        )
    if not text.strip():
        raise SettingsError(f"{name} is empty. Give a path, or remove the line.")
    path = Path(text.replace("\\", "/"))
    return folder / (path.expanduser() if path.parts[:1] == ("~",) else path)
