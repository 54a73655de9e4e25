"""The dock widget: it joins the panels, the two runners and the viewer."""

import dataclasses
from collections.abc import Callable
from functools import partial

import napari
from napari.layers import Image
from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import (
    QApplication,
    QCheckBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QWidget,
)

from napari_eahr import controls, export, jobs, layers
from napari_eahr.choices import Choices
from napari_eahr.model_panel import ModelPanel
from napari_eahr.psf_panel import PsfPanel
from napari_eahr.runner import Outcome, Runner

_SETTLE = 20  # milliseconds in which changes are gathered into one preview


class DeblurWidget(QScrollArea):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer, self._previewer = napari_viewer, jobs.Previewer()
        self._asked: object = None  # what the newest preview is of
        self._source: Image | None = None  # of the running restoration
        self._decided: tuple[Choices, dict[str, float]] | None = None  # what the last restoration decided
        self.previews, self.restorations = Runner(self), Runner(self)
        self.image, self.psf, self.model = (
            controls.LayerBox(napari_viewer),
            PsfPanel(napari_viewer),
            ModelPanel(napari_viewer),
        )
        self.is_live, self.original = QCheckBox("Live preview"), QPushButton("Hold for original")
        self.adds_edges, self.adds_psf = QCheckBox("Add the edge map"), QCheckBox("Add the PSF")
        self.restore, self.cancel, self.progress = (
            QPushButton("Restore"),
            QPushButton("Cancel"),
            QProgressBar(),
        )
        self.copy_command, self.copy_python = QPushButton("Copy as command"), QPushButton("Copy as Python")
        self.measured, self.messages, self.checks = controls.text(), controls.text(), controls.text()
        self._timer = QTimer(self)
        self._lay_out()
        self._connect()
        self._set_running(False)
        self.is_live.setChecked(True)
        self._on_image()

    def _lay_out(self) -> None:
        self.setWidget(body := QWidget())
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumWidth(360)
        self.messages.setStyleSheet("color: #d9822b")
        form = QFormLayout(body)
        form.addRow("Image", self.image)
        for row in (
            [self.psf],
            [self.model],
            [self.is_live, self.original],
            [self.adds_edges, self.adds_psf],
            [self.restore, self.cancel],
            [self.progress],
            [self.messages],
            [self.measured],
            [self.checks],
            [self.copy_command, self.copy_python],
        ):
            form.addRow(line := QHBoxLayout())
            for control in row:
                line.addWidget(control)

    def _connect(self) -> None:
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._preview)
        viewer = self._viewer
        for event in (
            viewer.scene.camera.events.center,
            viewer.scene.camera.events.zoom,
            viewer.canvas.events.size,
        ):
            event.connect(self._on_view)
        for event in (viewer.dims.events.point, viewer.dims.events.order, viewer.dims.events.ndisplay):
            event.connect(self._on_view)
        viewer.layers.events.connect(self._on_layer_event)
        for signal in (self.psf.changed, self.model.changed, self.is_live.toggled):
            signal.connect(self._on_choice)
        self.image.chosen.connect(self._on_image)
        self.original.pressed.connect(partial(self._flip, False))
        self.original.released.connect(partial(self._flip, True))
        self.restore.clicked.connect(self._restore)
        self.cancel.clicked.connect(self._cancel)
        self.copy_command.clicked.connect(lambda: self._copy(export.as_command))
        self.copy_python.clicked.connect(lambda: self._copy(export.as_python))
        self.previews.finished.connect(self._on_preview)
        self.restorations.finished.connect(self._on_restored)
        self.restorations.advanced.connect(self._on_progress)

    def event(self, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._shut_down()  # that is how napari closes a dock widget
        return super().event(event)

    def _shut_down(self) -> None:
        self.is_live.setChecked(False)
        self._timer.stop()
        self._preview()
        self.restorations.cancel()

    def choices(self) -> Choices | None:
        if (layer := self.image.layer) is None:
            return None
        return Choices(layers.picture_of(layer), self.psf.blur, self.model.options, self.model.guide)

    def _on_image(self) -> None:
        if (layer := self.image.layer) is not None:
            self.psf.fill_in(layer)
        self._on_choice()

    def _on_layer_event(self, event: napari.utils.events.Event) -> None:
        if event.type in ("data", "scale") and (layer := event.sources[0]) in layers.images(self._viewer):
            layers.note_change(layer)
            if layer is self.image.layer and event.type == "scale":
                self.psf.fill_in(layer)
            self._on_choice()

    def _on_choice(self) -> None:
        self._timer.start(_SETTLE)

    def _on_view(self) -> None:
        if self.is_live.isChecked():
            self._timer.start(5 * _SETTLE)  # napari has to draw first, and only then knows what is in view

    def _preview(self) -> None:
        choices, layer = self.choices(), self.image.layer
        self.restore.setEnabled(choices is not None and not self.restorations.is_busy)
        if choices is None or layer is None or not self.is_live.isChecked():
            self._asked = None
            self.previews.cancel()
            layers.remove_preview(self._viewer)
            if choices is None:
                self.measured.setText("Open an image, or File > Open Sample > EAHR.")
        elif self._asked != (asked := (choices, layers.in_view(self._viewer, layer))):
            self._asked = asked
            self.measured.setText("Working on the preview…")
            self.previews.start(partial(self._previewer, *asked))

    def _on_preview(self, outcome: Outcome) -> None:
        layer = self.image.layer
        if outcome.value is not None and outcome.value.choices.picture.token != self._token():
            return  # the layer has changed, and a new preview is about to start
        self._tell("Preview", outcome)
        if outcome.value is None or layer is None:
            return layers.remove_preview(self._viewer)
        layers.show_preview(self._viewer, layer, outcome.value).visible = not self.original.isDown()

    def _token(self) -> int | None:
        return None if self.image.layer is None else layers.picture_of(self.image.layer).token

    def _flip(self, is_shown: bool) -> None:
        if (layer := layers.preview_layer(self._viewer)) is not None:
            layer.visible = is_shown

    def _restore(self) -> None:
        if (choices := self.choices()) is not None:
            self._source = self.image.layer
            self.restorations.start(partial(jobs.restore, choices))
            self._set_running(True)

    def _cancel(self) -> None:
        self.restorations.cancel()
        self._set_running(False)
        self.measured.setText("Cancelled.")

    def _set_running(self, is_running: bool) -> None:
        self.restore.setEnabled(not is_running)
        self.cancel.setEnabled(is_running)
        self.progress.setVisible(is_running)
        self.progress.setRange(0, 0)

    def _on_progress(self, done: int, total: int, step: int) -> None:
        self.progress.setRange(0, total if total > 1 else 0)
        self.progress.setValue(done)
        self.measured.setText(
            f"Restoring: {done} of {total} pieces" if total > 1 else f"Restoring: step {step}"
        )

    def _on_restored(self, outcome: Outcome) -> None:
        self._set_running(False)
        if (restored := outcome.value) is None or self._source is None:
            return self._tell("Restored", outcome)
        self.is_live.setChecked(False)  # or it would cover the result
        self._preview()
        wants_edges = self.adds_edges.isChecked()
        if wants_edges and restored.result.edges is None:
            outcome.warnings.append("there is no edge map: the preset makes none, or the image went in tiles")
        settings = restored.result.settings
        self._decided = restored.choices, {"linear": settings["linear"], "grain": settings["grain"]}
        layers.add_result(self._viewer, self._source, restored, wants_edges, self.adds_psf.isChecked())
        self._tell("Restored", outcome)

    def _tell(self, what: str, outcome: Outcome) -> None:
        restored = outcome.value
        warnings = dict.fromkeys([*(restored.notes if restored else ()), *outcome.warnings])
        lines = [f"Error: {outcome.error}"] * bool(outcome.error) + [f"Warning: {one}" for one in warnings]
        self.messages.setText("\n".join(lines))
        self.psf.draw(restored and restored.psf)
        has_result = restored is not None and restored.result is not None
        self.measured.setText(
            f"{what}: {restored.result.summary}, {restored.seconds:.1f} s" if has_result else ""
        )
        checks = restored.result.checks if has_result else {}
        doubts = [f"{name} {one}" for name, one in checks.items() if not one.held]
        self.checks.setText(f"Checks: {', '.join(doubts) or f'all {len(checks)} held'}" if checks else "")
        self.checks.setToolTip("\n".join(f"{name}: {one}" for name, one in checks.items()))

    def _copy(self, write: Callable[[Choices], str]) -> None:
        choices, clipboard = self.choices(), QApplication.clipboard()
        if (
            choices is None
            or clipboard is None
            or (choices.blur.kind == "layer" and not choices.blur.picture)
        ):
            return self.messages.setText("Error: choose an image and a PSF first")
        # A file may say more of its gamma and its camera than a layer does.
        if self._decided is not None and self._decided[0] == choices:
            options = dict(choices.options) | self._decided[1]
            choices = dataclasses.replace(choices, options=tuple(options.items()))
        try:
            clipboard.setText(write(choices))
        except ValueError as error:
            return self.messages.setText(f"Error: {error}")
        self.measured.setText(
            "Copied." + "".join(f" Save a layer as {one} first." for one in export.unsaved(choices))
        )
