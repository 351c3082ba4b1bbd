"""The command line's grammar. The options come from the fields of ``Settings``."""

import argparse
import glob
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

from zclust.settings import Settings
from zclust.settings.options import flag, suggestion
from zclust.settings.reading import Reading

_METAVARS = {
    "N": "channel plane position cycle n_channels n_planes bin time_bin min_area n_basis "
    "smoothing restarts seed pick n_clusters",
    "FILE": "mask stimulus",
    "START:STOP": "frames",
    "ROWS,COLUMNS": "crop",
    "LOW:HIGH": "clusters",
    "LEVEL": "threshold merge offset",
    "SECONDS": "frame_interval",
    "SIZE": "pixel_size plane_spacing cell_diameter",
    "LIST": "exclude_frames",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        prefix = "unrecognized arguments: --"
        if message.startswith(prefix):
            word = message.removeprefix(prefix).split()[0].split("=")[0]
            hint = suggestion(word, [*Settings.flag_names(), "overwrite", "settings", "scheduler"])
            if hint.startswith("Did you mean"):
                message += ". " + hint.replace("_", "-").replace("'", "'--", 1)
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"zclust: error: {message}{stop} See '{self.prog} --help'.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"zclust {version('zclust')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all the commands."""
    parser = _Parser(
        prog="zclust", description="Find the parts of a calcium-imaging movie that act together."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, count: str, inputs: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage=f"%(prog)s {'[INPUT | RESULT]' if count == '*' else 'INPUT...'}"
            f"{' -o OUT' * (name in ('run', 'batch'))} [options]",
            prog=f"zclust {name}",
        )
        added.add_argument("inputs", nargs=count, metavar="INPUT", help=inputs)
        added.add_argument(
            "--settings", metavar="FILE", help="Start from a settings.toml; flags override it."
        )
        return added

    one = "A file, a folder, or the files of one recording in order."
    view = command("view", "open napari with the zclust panel", "*", f"{one} Or a saved result.")
    info = command("info", "show how an input is read", "+", one)
    info.add_argument("--json", action="store_true", help="Print JSON.")
    run = command("run", "analyse a recording, with no display", "+", one)
    batch = command(
        "batch", "analyse each recording, in OUT/<name>/", "+", "Recordings, or folders of them."
    )
    for writer in (run, batch):
        _add_output_options(writer)
    run.add_argument("--nwb", metavar="FILE", help="Also write NWB, with this TOML of metadata.")
    analysis = [name for name in Settings.flag_names() if name not in Reading.model_fields]
    for each in (view, info, run, batch):
        _add_settings(each, "analysis", ("bin", "time_bin") if each is info else analysis)
        _add_settings(each, "reading", Reading.flag_names())
    return parser


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, type=Path, metavar="OUT", help="The folder to write to.")
    add("--overwrite", action="store_true", help="Replace an earlier result there.")
    add(
        "--figure-format",
        choices=("png", "svg", "pdf"),
        default="png",
        help="Write the figures in this format, as well as PNG.",
    )
    add("--scheduler", metavar="ADDRESS", help="Work on the dask cluster with this scheduler.")


def _add_settings(parser: argparse.ArgumentParser, title: str, names: Iterable[str]) -> None:
    group, defaults = parser.add_argument_group(title), Settings()
    for name in names:
        field = Settings.model_fields[name]
        text = (field.description or "").replace(" (true or false)", "")
        options: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if field.annotation is not bool:
            text += f" Default: {defaults.text(name)}." if defaults.text(name) else ""
            words = (word for word, users in _METAVARS.items() if name in users.split())
            options = {"metavar": next(words, "NAME")}
        group.add_argument(
            flag(name), default=argparse.SUPPRESS, help=text.replace("%", "%%"), **options
        )


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Return the settings of the file, if one is named, with the flags applied over them."""
    from zclust.export.settings_file import load_settings

    flags = {
        name: value for name, value in vars(arguments).items() if name in Settings.model_fields
    }
    settings = load_settings(arguments.settings) if arguments.settings else Settings()
    if "threshold" in flags or "mask_by" in flags:
        flags.setdefault("mask", None)
    if flags.get("mask_by", settings.mask_by) != settings.mask_by:
        flags.setdefault("threshold", "auto")  # a level on one image means nothing on another
    if "clusters" in flags or "criterion" in flags:
        flags.setdefault("pick", None)
    if "pick" in flags:
        flags.setdefault("n_clusters", None)
    return settings.updated(**flags)


def input_paths(arguments: argparse.Namespace) -> list[Path]:
    """Return the inputs, expanding the wildcards that Windows leaves to the program."""
    from natsort import natsorted

    paths = []
    for text in arguments.inputs:
        matches = [] if Path(text).exists() else natsorted(glob.glob(text))  # noqa: PTH207
        paths += [Path(match) for match in matches or [text]]
    return paths
