"""The command line's grammar. The options come from the fields of ``Settings``.

Each value goes to ``Settings`` as the text that was typed. cyclopts and pydantic-settings convert
it by its type first: both refuse ``--clusters 1:5`` and ``--frames 5:``, pydantic-settings takes
``--pixel-size 1,5`` for 1 by 5, and cyclopts takes over twice as long to show the help.
"""

import argparse
from typing import Any, NoReturn

from zclust.paths import with_home

STUDY_PRESET = "activity"
_METAVARS = {
    "N": "channel reference_channel plane position cycle n_channels n_planes bin time_bin "
    "min_area n_basis smoothing restarts seed pick n_clusters",
    "FILE": "mask stimulus rois types",
    "START:STOP": "frames",
    "ROWS,COLUMNS": "crop",
    "LOW:HIGH": "clusters",
    "LEVEL": "threshold merge offset",
    "SECONDS": "frame_interval",
    "SIZE": "pixel_size plane_spacing cell_diameter",
    "LIST": "exclude_frames",
    "rows|columns": "cells_in",
}
_USAGES = {
    "view": "[INPUT | RESULT]",
    "info": "INPUT...",
    "run": "INPUT... -o OUT",
    "batch": "INPUT... -o OUT",
    "study": "TABLE -o OUT",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        prefix = "unrecognized arguments: --"
        if message.startswith(prefix):
            message += _nearest_flag(message.removeprefix(prefix).split()[0].split("=")[0])
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"zclust: error: {message}{stop} See '{self.prog} --help'.\n")


def _nearest_flag(word: str) -> str:
    from zclust.settings import Settings
    from zclust.settings.options import flag, nearest

    others = "overwrite", "settings", "scheduler", "debug", "control", "n_types", "center_animals"
    name = nearest(word, [*Settings.flag_names(), *others])
    return f". Did you mean '{flag(name)}'?" if name else ""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"zclust {version('zclust')}")
        parser.exit()


def build_parser(*, with_settings: bool = True) -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    parser = _Parser(
        prog="zclust", description="Find the parts of a calcium-imaging movie that act together."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, count: str | int, inputs: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"%(prog)s {_USAGES[name]} [options]",
            prog=f"zclust {name}",
        )
        add = added.add_argument
        add(
            "inputs",
            nargs=count,
            type=with_home,
            metavar="TABLE" if count == 1 else "INPUT",
            help=inputs,
        )
        start = "Start from a settings.toml; flags override it."
        add("--settings", type=with_home, metavar="FILE", help=start)
        add("--debug", action="store_true", help="If zclust fails, print what a report needs.")
        return added

    one = "A file, a folder, or the files of one recording in order."
    view = command(
        "view", "open napari with the zclust panel", "*", f"{one} Or a saved result or study."
    )
    info = command("info", "show how an input is read", "+", one)
    info.add_argument("--json", action="store_true", help="Print JSON.")
    run = command(
        "run", "analyse a recording, with no display", "+", f"{one} Or a table of traces."
    )
    batch = command(
        "batch", "analyse each recording, in OUT/<name>/", "+", "Recordings, or folders of them."
    )
    study = command(
        "study",
        "find the same types of response in many animals, and compare conditions",
        1,
        "A row per recording, with the columns recording, animal and condition, and any settings. "
        "Flags fill the cells that it leaves blank.",
    )
    for writer in (run, batch, study):
        _add_output_options(writer)
    _add_study_options(study)
    nwb = "Also write NWB, with this TOML of metadata."
    run.add_argument("--nwb", type=with_home, metavar="FILE", help=nwb)
    for each in (view, info, run, batch, study) if with_settings else ():
        _add_settings(each, each is info, STUDY_PRESET if each is study else None)
    return parser


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        type=with_home,
        metavar="OUT",
        help="The folder to write to.",
    )
    add("--overwrite", action="store_true", help="Replace an earlier result there.")
    add(
        "--figure-format",
        choices=("png", "svg", "pdf"),
        default="png",
        help="Write the figures in this format, as well as PNG.",
    )
    add("--scheduler", metavar="ADDRESS", help="Work on the dask cluster with this scheduler.")


def _add_study_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("study").add_argument
    add("--control", metavar="NAME", help="Compare only with this condition. Default: every pair.")
    add("--n-types", type=int, metavar="N", help="The number of types. Default: from the data.")
    add(
        "--center-animals",
        action="store_true",
        help="Subtract each recording's mean response to find the types, but not to measure them. "
        "Use it where types follow the animals.",
    )


def _add_settings(parser: argparse.ArgumentParser, only_binning: bool, preset: str | None) -> None:
    from zclust.settings import Settings
    from zclust.settings.options import flag
    from zclust.settings.reading import Reading

    defaults = Settings(preset=preset) if preset else Settings()
    analysis, reading = map(parser.add_argument_group, ("analysis", "reading"))
    for name in Settings.flag_names():
        group = reading if name in Reading.model_fields else analysis
        if only_binning and group is analysis and name not in ("bin", "time_bin"):
            continue
        text = Settings.help(name)
        options: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if Settings.model_fields[name].annotation is not bool:
            text += f" Default: {defaults.text(name)}." if defaults.text(name) else ""
            word = next((key for key, users in _METAVARS.items() if name in users.split()), "NAME")
            options = {"metavar": word, "type": with_home if word == "FILE" else str}
        group.add_argument(
            flag(name), default=argparse.SUPPRESS, help=text.replace("%", "%%"), **options
        )
