"""What the parsed arguments ask for: the inputs and the settings."""

import glob
from argparse import Namespace
from pathlib import Path

from zclust.paths import is_hidden
from zclust.settings import Settings


def settings_from(arguments: Namespace, *, of_traces: bool = False) -> Settings:
    """Return the settings of the file, if one is named, with the flags applied over them.

    Without a file or a preset, cells and saved types get the activity preset: the paper's recipe
    would group them by brightness.
    """
    flags = {
        name: value for name, value in vars(arguments).items() if name in Settings.model_fields
    }
    by_activity = of_traces or "rois" in flags or "types" in flags
    settings = Settings(preset="activity") if by_activity else Settings()
    if arguments.settings:
        from zclust.export.settings_file import load_settings

        settings = load_settings(arguments.settings)
    if "threshold" in flags or "mask_by" in flags:
        flags.setdefault("mask", None)
    if flags.get("mask_by", settings.mask_by) != settings.mask_by:
        flags.setdefault("threshold", "auto")  # a level on one image means nothing on another
    if "clusters" in flags or "criterion" in flags:
        flags.setdefault("pick", None)
    if "pick" in flags:
        flags.setdefault("n_clusters", None)
    return settings.updated(**flags)


def input_paths(arguments: Namespace) -> list[Path]:
    """Return the inputs, expanding the wildcards that Windows leaves to the program."""
    return [Path(name) for text in arguments.inputs for name in _matches(text) or [text]]


def _matches(text: str) -> list[str]:
    if not set(text) & set("*?[") or Path(text).exists():
        return []
    from natsort import natsorted

    # On Windows a bracket is part of a name, as in 'fish [1]/*.tif'.
    found = glob.glob(text.replace("[", "[[]")) or glob.glob(text)  # noqa: PTH207
    return natsorted(name for name in found if not is_hidden(Path(name).name))
