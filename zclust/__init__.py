"""Find the parts of a calcium-imaging movie that act together."""

# Importing even typing would leave Ctrl-C time to reach the command before it is ready.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from zclust.errors import InputError, OutputError, SettingsError, ZclustError, ZclustWarning
    from zclust.export.archive import load_result, save_result
    from zclust.export.outputs import write_outputs
    from zclust.export.settings_file import load_settings
    from zclust.functional.estimator import FunctionalGMM
    from zclust.imaging.movie import Movie
    from zclust.pipeline import analyze, analyze_traces
    from zclust.readers import open_movie
    from zclust.result import Result
    from zclust.settings import Settings
    from zclust.simulation import simulate
    from zclust.study import analyze_study, load_study

__all__ = [
    "FunctionalGMM",
    "InputError",
    "Movie",
    "OutputError",
    "Result",
    "Settings",
    "SettingsError",
    "ZclustError",
    "ZclustWarning",
    "analyze",
    "analyze_study",
    "analyze_traces",
    "load_result",
    "load_settings",
    "load_study",
    "open_movie",
    "save_result",
    "simulate",
    "write_outputs",
]

# Each name is imported on first use, so that the command line starts quickly.
_MODULES = {
    "errors": ("InputError", "OutputError", "SettingsError", "ZclustError", "ZclustWarning"),
    "functional.estimator": ("FunctionalGMM",),
    "imaging.movie": ("Movie",),
    "export.archive": ("load_result", "save_result"),
    "export.outputs": ("write_outputs",),
    "readers": ("open_movie",),
    "export.settings_file": ("load_settings",),
    "pipeline": ("analyze", "analyze_traces"),
    "result": ("Result",),
    "settings": ("Settings",),
    "simulation": ("simulate",),
    "study": ("analyze_study", "load_study"),
}


def __getattr__(name: str) -> "Any":
    from importlib import import_module

    if name == "__version__":
        return import_module("importlib.metadata").version("zclust")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"zclust.{module}"), name)
    raise AttributeError(f"module 'zclust' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
