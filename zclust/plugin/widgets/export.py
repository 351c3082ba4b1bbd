"""The Export section: results, files, settings and the command line."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from zclust.errors import OutputError
from zclust.export.archive import save_result
from zclust.export.settings_file import load_settings
from zclust.plugin.contributions import sample_path
from zclust.plugin.layers.movie import MovieLayers
from zclust.plugin.model.inputs import RESULT_SUFFIX
from zclust.plugin.model.saving import output_folder, run_command, save_with_images
from zclust.plugin.model.session import Session
from zclust.plugin.model.unsaved import mark_saved
from zclust.plugin.model.worker import BackgroundJob, Worker
from zclust.plugin.widgets.dialogs import ask_file, ask_to_save, confirm
from zclust.plugin.widgets.parts import Attempt, Choice, Fold, button, copy_text, menu_button, row
from zclust.result import Result

_FORMATS = [("PNG", "png"), ("+ SVG", "svg"), ("+ PDF", "pdf")]
_SETTINGS_FILES = "zclust settings (*.toml)"


class ExportSection(Fold):
    said = Signal(str)

    def __init__(self, session: Session, movies: MovieLayers, attempt: Attempt) -> None:
        super().__init__("Export", "Save the result, its files and the means to repeat it.")
        self.session, self.movies, self.attempt = session, movies, attempt
        self.worker = Worker(session.mailbox)
        self._format = "png"
        self._folder: Path | None = None
        self._nwb_texts: dict[str, str] = {}
        help = "Save one file that reopens with every count and your edits, without the movie."
        self.save = button("Save result", help, self._save, attempt)
        help = "Write the label map, ImageJ ROIs, tables, figures, report, result and settings."
        self.files = button("Export files", help, self._export, attempt)
        help = "The figures are PNG, and also SVG or PDF with editable text if you wish."
        self.format = Choice(help, self._set_format, attempt)
        self.format.offer(_FORMATS, self._format)
        entries: dict[str, Callable[[], object]] = {
            "Export NWB…": self._export_nwb,
            "Save settings…": self._save_settings,
            "Load settings…": self._load_settings,
            "Copy command": self._copy_command,
        }
        help = "An NWB file, the settings, or the zclust run command that repeats them."
        self.more = menu_button("More", help, entries, attempt)
        self.add(row(self.save, self.files, self.format, self.more, stretch=[0, 1]))
        session.exploration.changed.connect(self.refresh)
        self.worker.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        for widget in (self.save, self.files, self.format):
            widget.setEnabled(self.session.result is not None and self.worker.job is None)

    def may_discard(self, result: Result) -> bool:
        """Offer to save a result that is about to be lost, and say whether to go on."""
        return ask_to_save(self, "The result on show", partial(self._save_now, result))

    def may_discard_mask(self) -> bool:
        def save() -> bool:
            return self.attempt(self._save_settings) and not self.session.mask_is_unsaved

        return ask_to_save(self, "The mask that you painted", save)

    def _save_now(self, result: Result) -> bool:
        if (path := self._ask_result_file()) is None:
            return False
        # Not in the background: the result must stay if the writing fails.
        if written := self.attempt(lambda: save_result(result, path)):
            self._saved(path, result)
        return written

    def _set_format(self, name: str) -> None:
        self._format = name

    def _paths(self) -> tuple[Path, ...]:
        file = self.movies.same_as_file
        return self.session.source_paths or (() if file is None else (file,))

    def _suggested(self) -> Path:
        """Return a name for what is saved, in the folder last used or else beside the input."""
        paths = self._paths()
        path = output_folder(paths)
        usable = paths and paths[0] != sample_path() and path.parent.is_dir()
        return (self._folder or (path.parent if usable else Path.home())) / path.name

    def _ask_file(self, title: str, kinds: str, suffix: str) -> Path | None:
        start = self._suggested()
        name = f"{start.name.removesuffix('_zclust')}{suffix}"
        if (path := ask_file(self, title, start.with_name(name), kinds, suffix)) is not None:
            self._folder = path.parent
        return path

    def _write(
        self, path: Path, write: Callable[[Result, BackgroundJob], object], *, reopens: bool = True
    ) -> None:
        if (result := self.session.result) is not None:
            self.worker.start(
                "Writing",
                lambda job: write(result, job),
                lambda _: self._saved(path, result if reopens else None),
            )

    def _saved(self, path: Path, result: Result | None = None) -> None:
        if result is not None:
            mark_saved(result)
        self.said.emit(f"Saved {path}")

    def _ask_result_file(self) -> Path | None:
        kinds = f"zclust results (*{RESULT_SUFFIX})"
        return self._ask_file("Save the result", kinds, RESULT_SUFFIX)

    def _save(self) -> None:
        if (path := self._ask_result_file()) is not None:
            self._write(path, lambda result, job: save_result(result, path))

    def _export(self) -> None:
        from zclust.export.outputs import write_outputs

        start = self._suggested()
        text = QFileDialog.getExistingDirectory(self, "Export into a folder", str(start.parent))
        if not text:
            return
        folder, figures = Path(text), self._format
        if any(folder.iterdir()) and not _holds_result(folder):
            folder /= start.name  # Twenty files should not be strewn among the user's own.
        replace = _holds_result(folder)
        if replace and not confirm(self, f"{folder} already holds a result. Replace it?"):
            return
        self._folder = folder.parent

        def write(result: Result, job: BackgroundJob) -> None:
            write_outputs(
                result, folder, overwrite=replace, figure_format=figures, progress=job.progress
            )

        self._write(folder, write)

    def _export_nwb(self) -> None:
        from zclust.export import nwb
        from zclust.plugin.widgets.nwb import NwbDialog

        if self.session.result is None:
            raise OutputError("There is no result to export yet. Press Run first.")
        dialog = NwbDialog(self, self._nwb_texts, self.session.result.fit.time_unit)
        try:
            dialog.exec()
            self._nwb_texts, metadata = dialog.texts(), dialog.metadata
        finally:
            dialog.deleteLater()
        if metadata is not None and (path := self._ask_file("Export", "NWB (*.nwb)", ".nwb")):
            self._write(path, lambda result, job: nwb.write(result, path, metadata), reopens=False)

    def _save_settings(self, title: str = "Save the settings") -> Path | None:
        if (path := self._ask_file(title, _SETTINGS_FILES, ".toml")) is not None:
            session = self.session
            save_with_images(
                session.settings, session.mask_to_save(), session.runner.outlines, path
            )
            self.session.exported_mask = self.session.masking.custom_mask
            self._saved(path)
        return path

    def _load_settings(self) -> None:
        start = str(self._suggested().parent)
        path, _ = QFileDialog.getOpenFileName(self, "Load settings", start, _SETTINGS_FILES)
        if path:
            self.session.load_settings(load_settings(path))

    def _copy_command(self) -> None:
        settings, paths = self.session.settings, self._paths()
        images = self.session.masking.custom_mask, self.session.runner.outlines
        if all(image is None for image in images) and not (settings.edits or settings.cell_edits):
            command = run_command(paths, settings)
        elif file := self._save_settings("Painting and edits need a settings file: save it"):
            command = run_command(paths, file)
        else:
            return
        copy_text(command)
        missing = "" if paths else "\nSave the layer, and put its file in place of MOVIE.tif."
        self.said.emit(f"Copied: {command}{missing}")


def _holds_result(folder: Path) -> bool:
    return (folder / f"result{RESULT_SUFFIX}").is_file()
