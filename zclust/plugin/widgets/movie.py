"""The Movie section: what is analysed, and how it was read."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QFileDialog, QGridLayout

from zclust.errors import ZclustError
from zclust.imaging.grid import Grid
from zclust.plugin.contributions import sample_path
from zclust.plugin.layers.mask import MaskLayers
from zclust.plugin.model.inputs import RESULT_SUFFIX
from zclust.plugin.model.session import SUMMARY_SETTINGS, Session
from zclust.plugin.widgets.form import SettingLine, SettingsFold, browse, caption, form_layout
from zclust.plugin.widgets.notices import Notices, remedy_in_panel
from zclust.plugin.widgets.outlines import OutlinesRow
from zclust.plugin.widgets.parts import (
    Attempt,
    Banner,
    Choice,
    Fold,
    button,
    label,
    menu_button,
    row,
    tip,
    wrappable,
)
from zclust.readers import SUFFIXES
from zclust.readers.tables.spreadsheet import TABLE_SUFFIXES
from zclust.settings import Settings
from zclust.settings.reading import Reading
from zclust.study import STUDY_SUFFIX

_PARTS = ("channel", "reference_channel", "plane", "position", "cycle", "dataset")
_DROP = "Drop a recording here: files, a folder,\na table of traces, a study or a saved result"
_COMMON = {
    "bin": "Bin pixels by",
    "time_bin": "Bin frames by",
    "pixel_size": "Pixel (µm)",
    "frame_interval": "Frame (s)",
}
MOVIE_SETTINGS = (*SUMMARY_SETTINGS, *Reading.flag_names())


class MovieSection(Fold):
    def __init__(self, session: Session, masks: MaskLayers, attempt: Attempt) -> None:
        super().__init__("Movie", "Choose a recording, and check how it is read.")
        self.session = session
        self.movies = movies = masks.movies
        self.source = Choice(
            "The movie to analyse, or a kept result to explore: any suitable layer will do.",
            lambda layer: None if layer is None else movies.choose(layer),
            attempt,
        )
        help = "Open a recording or a result. Dropping it here does the same."
        entries = {
            "Files…": self._open_files,
            "Folder…": self._open_folder,
            "Stimulus table…": self._open_table,
            "Study, from a folder…": self._open_study,
        }
        self.open = menu_button(
            "Open", help, {**entries, "Simulated sample": self._open_sample}, attempt
        )
        self.drop = label(_DROP, name="drop")
        self.drop.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.sample = button(
            "Try the simulated sample",
            "Open a small simulated recording of a larval zebrafish brain.",
            self._open_sample,
            attempt,
        )
        self.reading = label(wrap=True, name="quiet")
        self.offer = Banner("advice", attempt)
        self.notices = Notices(partial(remedy_in_panel, movies.opener, self), attempt)
        self.parts = {name: self._part(name, attempt) for name in _PARTS}
        self._captions = {name: caption(name) for name in _PARTS}
        part_rows = form_layout()
        for name, choice in self.parts.items():
            part_rows.addRow(self._captions[name], choice)
        common = QGridLayout()
        common.setSpacing(4)
        for place, (name, words) in enumerate(_COMMON.items()):
            common.addWidget(caption(name, words), place // 2, 2 * (place % 2))
            common.addWidget(SettingLine(session, name, attempt), place // 2, 2 * (place % 2) + 1)
        self.keep = QCheckBox("Keep calibration and stimulus for the next movie")
        help = "Use the frame interval and pixel size typed here, and the stimulus table, again."
        self.keep.setToolTip(tip(help))
        self.keep.toggled.connect(partial(setattr, session, "keeps_protocol"))
        rare = [name for name in MOVIE_SETTINGS if name not in _COMMON]
        self.more = SettingsFold("Corrections and reading", session, rare, attempt)
        self.add(row(self.source, self.open, stretch=[0]), self.drop, self.sample, self.reading)
        self.add(
            self.offer,
            self.notices,
            part_rows,
            common,
            self.keep,
            OutlinesRow(masks, attempt),
            self.more,
        )
        self._shown: object = None
        self._offered: object = None
        movies.changed.connect(self.refresh)
        session.settings_changed.connect(self._settings_changed)
        self.refresh()

    def refresh(self) -> None:
        session, movies = self.session, self.movies
        movie, traces, result = session.movie, session.runner.table, session.result
        name = self._name()
        items = [(layer.name, layer) for layer in movies.candidates()]
        if movies.chosen is None:
            items.insert(0, (name or "No movie yet", None))
        self.source.offer(items, movies.chosen)
        self.remark.setText(self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 190))
        for widget in (self.drop, self.sample):
            widget.setVisible(not name)
        text = ""
        if movie is not None:
            text = f"{movie.description}\n{self._analysed()}"
        elif traces is not None:
            text = traces.description
        elif result is not None and session.input is None:
            analysed = f"\nAnalysed: {result.fit.grid.describe()}" if result.has_pixels else ""
            text = f"{result.fit.source.description}{analysed}"
        if (table := session.settings.stimulus) is not None:
            text = f"{text}\nStimulus table: {table.name}".strip()
        self.reading.setText(wrappable(text))
        self.reading.setVisible(bool(text))
        read = movie or traces
        self.notices.show_notices(() if read is None else read.notices)
        self._show_offer()
        if movies.offer is not None and movies.offer is not self._offered:
            self.set_open(True)
        self._offered = movies.offer
        for part, choice in self.parts.items():
            self._show_part(part, choice)

    def _settings_changed(self) -> None:
        session = self.session
        values = [getattr(session.settings, name) for name in (*MOVIE_SETTINGS, "stimulus")]
        if (state := (session.input, session.result, values)) != self._shown:
            self._shown = state
            self.refresh()

    def _name(self) -> str:
        session = self.session
        if session.movie is not None:
            return session.movie.name
        if session.input is not None:
            return session.input.name or session.input.paths[0].name
        return "" if session.result is None else f"result for {session.result.fit.source.name}"

    def _analysed(self) -> str:
        movie, settings = self.session.movie, self.session.settings
        try:
            grid = None if movie is None else Grid.of(movie, settings.bin, settings.time_bin)
        except ZclustError:
            return ""  # The summary fails likewise, and says why.
        return "" if grid is None else f"Analysed: {grid.describe()}"

    def _show_offer(self) -> None:
        offer = self.movies.offer
        if offer is not None and offer.path is None:
            help = "Analyse that layer instead."
            self.offer.say(offer.reason, "Analyse it", self.movies.accept_offer, help)
        elif offer is not None:
            help = "Replace that layer with the file as zclust reads it, lazily."
            self.offer.say(offer.reason, "Reopen with zclust", self.movies.accept_offer, help)
        elif self.session.may_be_study:
            text = "If these files are separate recordings, they can be compared as a study."
            begin = partial(self.movies.opener.open_study, self.session.source_paths, inherit=True)
            self.offer.say(text, "Set up a study", begin, "Say which animal and condition each is.")
        else:
            self.offer.say("")

    def _part(self, name: str, attempt: Attempt) -> Choice:
        return Choice(
            Settings.help(name), lambda value: self.session.edit(**{name: value}), attempt
        )

    def _show_part(self, name: str, choice: Choice) -> None:
        movie = self.session.movie
        if movie is None and self.session.input is not None:
            return  # It is being reopened: the list should not vanish under the mouse.
        count = 1 if movie is None else movie.choices.get(name.removeprefix("reference_"), 1)
        items: list[tuple[str, object]] = [(str(index), index) for index in range(count)]
        current = getattr(self.session.settings, name)
        if name == "plane":
            items.insert(0, ("all, as a volume", None))
        elif name == "dataset":
            items = [(one, one) for one in (() if movie is None else movie.datasets)]
            count, current = len(items), current or next((one for one, _ in items), None)
        elif name == "reference_channel":
            items.insert(0, ("none", None))
        elif name == "position":
            items.insert(0, ("as opened", None))
        else:
            current = current or 0
            items += [("all, joined in time", "all")] * (name == "cycle")
        choice.offer(items, current)
        for widget in (self._captions[name], choice):
            widget.setVisible(count > 1)

    def _open_files(self) -> None:
        patterns = " ".join(
            f"*{suffix}" for suffix in (*SUFFIXES, *TABLE_SUFFIXES, RESULT_SUFFIX, STUDY_SUFFIX)
        )
        kinds = f"Recordings and results ({patterns});;All files (*)"
        paths, _ = QFileDialog.getOpenFileNames(self, "Open a recording", self._folder(), kinds)
        if paths:
            self.movies.opener.open([Path(path) for path in paths])

    def _open_folder(self) -> None:
        if path := QFileDialog.getExistingDirectory(self, "Open a recording", self._folder()):
            self.movies.opener.open([Path(path)])

    def _open_study(self) -> None:
        words = "Choose the folder of recordings, or of a saved study"
        if path := QFileDialog.getExistingDirectory(self, words, self._folder()):
            self.movies.opener.open_study([Path(path)])

    def _open_table(self) -> None:
        browse(self, self.session, "stimulus", self._folder())

    def _open_sample(self) -> None:
        self.movies.opener.open([sample_path()])

    def _folder(self) -> str:
        paths = self.session.source_paths
        return str(paths[0].parent) if paths else ""
