"""The Cluster section: the recipe, Run, and what to make of the outcome."""

from zclust.figures.criterion import CRITERION_NAMES
from zclust.plugin.model.session import CLUSTERING, Session
from zclust.plugin.widgets.form import SettingChoice, SettingLine, SettingsFold, caption
from zclust.plugin.widgets.mask import MASK_SETTINGS
from zclust.plugin.widgets.movie import MOVIE_SETTINGS
from zclust.plugin.widgets.notices import Notices
from zclust.plugin.widgets.parts import Attempt, Fold, button, label, row
from zclust.plugin.widgets.plots import CriterionCurve
from zclust.settings import Settings

_ELSEWHERE = {*MOVIE_SETTINGS, *MASK_SETTINGS, "preset", "mask_by", "threshold"}
_PRESET_NOTES = {
    "paper": "The published recipe: groups pixels by brightness and time course.",
    "activity": "Groups pixels by time course alone, and copes with dim movies.",
}


class ClusterSection(Fold):
    def __init__(self, session: Session, attempt: Attempt) -> None:
        super().__init__("Cluster", "Group the masked pixels by their time course.")
        self.session = session
        self.preset = SettingChoice(session, "preset", attempt)
        self.run = button("Run", "Cluster the masked pixels.", self._run, attempt)
        self.run.setObjectName("run")
        self.note = label(wrap=True, name="quiet")
        # Whatever has no control of its own lands here, so no setting can lack one.
        rare = [name for name in Settings.flag_names() if name not in _ELSEWHERE]
        self.more = SettingsFold("Signal and model", session, rare, attempt)
        self.notices = Notices(session, attempt)
        self.curve = CriterionCurve()
        self.curve.dragged.connect(lambda g: attempt(lambda: self._pick(round(g))))
        self.add(row(caption("preset"), self.preset, self.run, stretch=[1, 2]), self.note)
        self.add(self.more, self.notices, self.curve)
        for signal in (
            session.worker.changed,
            session.worker.progressed,
            session.exploration.changed,
        ):
            signal.connect(self.refresh)
        session.settings_changed.connect(self._show_preset)
        session.movie_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        session, result, curve = self.session, self.session.result, self.curve
        self.run.setEnabled(session.input is not None and not session.running)
        self._show_preset()
        said = () if session.movie is None else session.movie.notices
        warnings = [] if result is None else [one for one in result.warnings if one not in said]
        self.notices.show_notices(warnings)
        self.remark.setText(f"{len(warnings)} warning{'s' * (len(warnings) > 1)}" * bool(warnings))
        if self._sweeping():
            curve.best = curve.current = None
            curve.show_values(session.curve, session.settings.clusters, "BIC so far")
        elif result is not None:
            selection, fitted = result.fit.selection, result.fit.components
            curve.best, curve.current = selection.g, result.g
            title = f"{CRITERION_NAMES[selection.criterion]} chose {selection.g}"
            curve.show_values(selection.values, (min(fitted), max(fitted)), title)
        curve.setVisible(self._sweeping() or result is not None)

    def _show_preset(self) -> None:
        self.note.setText(_PRESET_NOTES.get(self.session.settings.preset, ""))
        self.note.setVisible(self.session.result is None)

    def _sweeping(self) -> bool:
        job = self.session.worker.job
        return job is not None and job.title == CLUSTERING

    def _pick(self, g: int) -> None:
        if not self._sweeping():
            self.session.exploration.set_g(g)

    def _run(self) -> None:
        # On macOS a button takes no focus, so a half-typed setting would not be passed on.
        window = self.window()
        typing = None if window is None else window.focusWidget()
        if not isinstance(typing, SettingLine) or typing.commit():
            self.session.run()
