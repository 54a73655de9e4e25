"""Small controls that the panels share."""

import napari
from napari.layers import Image
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QDoubleSpinBox, QLabel
from superqt import QLabeledDoubleSlider

import eahr_ops as eo
from napari_eahr import layers


def slider(low: float, high: float, value: float) -> QLabeledDoubleSlider:
    control = QLabeledDoubleSlider(Qt.Orientation.Horizontal)
    control.setRange(low, high)
    control.setSingleStep(0.1)  # type: ignore[arg-type]
    control.setValue(value)
    return control


def number(low: float, high: float, value: float, unit: str = "") -> QDoubleSpinBox:
    control = QDoubleSpinBox()
    control.setDecimals(4)
    control.setRange(low, high)
    control.setSingleStep(0.01)
    control.setSuffix(unit)
    control.setKeyboardTracking(False)
    control.setValue(value)
    return control


def text() -> QLabel:
    """Names and messages are shown as they are, never as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label


class _NarrowBox(QComboBox):
    def __init__(self) -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)


class LayerBox(_NarrowBox):
    """The viewer's images. The choice survives renaming and reordering."""

    chosen = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._layers: list[Image] = []
        self.currentIndexChanged.connect(self.chosen)
        for name in ("inserted", "removed", "moved", "renamed"):
            getattr(viewer.layers.events, name).connect(self._refresh)
        self._refresh()

    @property
    def layer(self) -> Image | None:
        return self._layers[self.currentIndex()] if self.currentIndex() >= 0 else None

    def _refresh(self) -> None:
        before, self._layers = self.layer, layers.images(self._viewer)
        self.blockSignals(True)
        self.clear()
        self.addItems([one.name for one in self._layers])
        if before in self._layers:
            self.setCurrentIndex(self._layers.index(before))
        self.blockSignals(False)
        if self.layer is not before:
            self.chosen.emit()


class StageBox(_NarrowBox):
    """The registered stages of one kind. Options can be typed after a name."""

    chosen = Signal()

    def __init__(self, kind: str, default: str) -> None:
        super().__init__()
        self._kind, self._default = kind, default
        self.setEditable(True)
        self.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.refresh()
        self.setCurrentText(default)
        self.currentIndexChanged.connect(self.chosen)
        if (editor := self.lineEdit()) is not None:
            editor.editingFinished.connect(self.chosen)

    @property
    def stage(self) -> str | None:
        """None for the default."""
        name = self.currentText().strip()
        return None if name in ("", self._default) else name

    def refresh(self) -> None:
        typed, stages = self.currentText(), {self._default: "", **eo.registered(self._kind)}
        self.blockSignals(True)
        self.clear()
        for row, (name, summary) in enumerate(stages.items()):
            self.addItem(name)
            self.setItemData(row, summary, Qt.ItemDataRole.ToolTipRole)
        self.setCurrentIndex(self.findText(typed))
        self.setCurrentText(typed)
        self.blockSignals(False)

    def showPopup(self) -> None:
        self.refresh()  # a stage may have been registered in the console
        super().showPopup()
