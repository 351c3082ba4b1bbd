"""Ask for what NWB requires and a movie does not say."""

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QLineEdit, QWidget

from zclust.errors import ZclustError
from zclust.export.nwb import NwbMetadata, check_nwb
from zclust.plugin.widgets.form import form_layout
from zclust.plugin.widgets.parts import Banner, Guard, column, label, tip


class NwbDialog(QDialog):
    """A line for each field. ``metadata`` is set once all of them have been accepted."""

    def __init__(self, parent: QWidget, texts: dict[str, str], time_unit: str) -> None:
        super().__init__(parent)
        self.setWindowTitle("Describe the recording for NWB")
        self.metadata: NwbMetadata | None = None
        self.time_unit = time_unit
        self.lines: dict[str, QLineEdit] = {}
        form = form_layout()
        for name, field in NwbMetadata.model_fields.items():
            if name == "frame_interval" and time_unit == "s":
                continue
            line = self.lines[name] = QLineEdit(texts.get(name, ""))
            line.setPlaceholderText(field.description)
            line.setToolTip(tip(field.description or ""))
            required = field.is_required() or name == "frame_interval"
            form.addRow(label(f"{field.title}{' *' * required}"), line)
        self.error = Banner("error", Guard())
        kinds = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(self._check)
        buttons.rejected.connect(self.reject)
        column(self, form, label("* required", name="quiet"), self.error, buttons, margin=10)
        self.setMinimumWidth(95 * self.fontMetrics().horizontalAdvance("0"))

    def texts(self) -> dict[str, str]:
        """Return the fields that are filled in."""
        texts = {name: line.text().strip() for name, line in self.lines.items()}
        return {name: text for name, text in texts.items() if text}

    def _check(self) -> None:
        try:
            metadata = NwbMetadata(**self.texts())
            check_nwb(metadata, self.time_unit)
        except ZclustError as error:
            self.error.say(str(error))
        else:
            self.metadata = metadata
            self.accept()
