"""The Study section: the findings, and a way through the animals."""

from functools import partial

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices

from zclust.errors import Notice
from zclust.plugin.model.study import StudyDesk
from zclust.plugin.widgets.dialogs import ask_to_save
from zclust.plugin.widgets.notices import Notices, Remedy
from zclust.plugin.widgets.parts import Attempt, Choice, Fold, button, label, row
from zclust.plugin.widgets.study_table import StudyDialog
from zclust.study import StudyRecording
from zclust.wording import counted

_FINDINGS_SHOWN = 2


class StudySection(Fold):
    """Out of sight until there is a study."""

    def __init__(self, desk: StudyDesk, attempt: Attempt) -> None:
        super().__init__("Study", "Compare the animals and conditions of an experiment.")
        self.desk = desk
        self._dialog: StudyDialog | None = None
        self.back = button("◂", "Show the recording before.", partial(desk.step, -1), attempt)
        self.next = button("▸", "Show the next recording.", partial(desk.step, 1), attempt)
        self.recording = Choice("The recording on show.", desk.show, attempt)
        self.table = button("Table", "Edit the study's table, and run it.", self.edit, attempt)
        help = "Open the report, with every animal's map and the comparisons, in your browser."
        self.report = button("Report", help, self._open_report, attempt)
        self.findings = label(wrap=True)
        self.notices = Notices(self._remedy, attempt)
        top = row(self.back, self.recording, self.next, self.table, self.report, stretch=[1])
        self.add(top, self.findings, self.notices)
        desk.table_opened.connect(self.edit)
        desk.study_changed.connect(self._study_changed)
        for signal in (desk.table_changed, desk.session.exploration.changed):
            signal.connect(self.refresh)
        self._study = desk.study
        self.refresh()

    @property
    def dialog(self) -> StudyDialog:
        if self._dialog is None:
            self._dialog = StudyDialog(self, self.desk)
        return self._dialog

    def edit(self) -> None:
        self.set_open(True)
        self.dialog.show()
        self.dialog.raise_()

    def may_discard_table(self) -> bool:
        """Offer to save a table that was filled in, and say whether to go on."""
        return not self.desk.unsaved or ask_to_save(self, "The study's table", self.dialog.save)

    def refresh(self) -> None:
        desk, study = self.desk, self.desk.study
        self.setVisible(bool(desk.rows))
        recordings = () if study is None else study.recordings
        self.recording.offer([(_words(one), k) for k, one in enumerate(recordings)], desk.place)
        for widget in (self.back, self.recording, self.next, self.report):
            widget.setEnabled(study is not None)
        findings = [] if study is None else study.findings
        more = ["The report has more."] * (len(findings) > _FINDINGS_SHOWN)
        self.findings.setText(" ".join([*findings[:_FINDINGS_SHOWN], *more]))
        self.findings.setVisible(bool(findings))
        self.notices.show_notices(() if study is None else study.warnings)
        words = [counted(len(desk.rows), "recording")]
        words += [] if study is None else [counted(study.n_types, "type")]
        self.remark.setText(", ".join(words))

    def _study_changed(self) -> None:
        if self.desk.study is not self._study and self._dialog is not None:
            self._dialog.hide()
        self._study = self.desk.study
        self.refresh()

    def _remedy(self, notice: Notice) -> Remedy:
        if not notice.remedy:
            return "", None, ""
        run = partial(self.desk.run, overwrite=True, **notice.remedy)
        return "Do so, and run again", run, "The recordings are not analysed again."

    def _open_report(self) -> None:
        if self.desk.study is not None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.desk.study.report)))


def _words(recording: StudyRecording) -> str:
    animal = [recording.animal] * (recording.animal != recording.name)
    failed = ["failed"] * (recording.status != "done")
    return f"{recording.name} ({', '.join([*animal, recording.condition, *failed])})"
