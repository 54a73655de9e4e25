"""Choosing the PSF, and seeing it."""

from typing import Any

import napari
import numpy as np
from napari.layers import Image
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QLabel, QWidget

from napari_eahr import controls, layers
from napari_eahr.choices import MICROSCOPES, Blur

_KINDS = {
    "disk": "Defocus (disk)",
    "motion": "Straight motion",
    "gaussian": "Gaussian",
    "moffat": "Seeing (Moffat)",
    "airy": "Airy pattern",
    "widefield": "Wide-field microscope",
    "confocal": "Confocal microscope",
    "layer": "Another layer",
    "stars": "Stars in the picture",
    "beads": "Beads in the stack",
    "auto": "Estimate it (auto)",
    "soft": "Slightly soft (soft)",
}
_LENS = ("na", "wavelength", "index")
_FIELDS = {
    "disk": ("radius",),
    "motion": ("length", "angle"),
    "gaussian": ("std",),
    "moffat": ("fwhm", "beta"),
    "airy": ("radius",),
    "widefield": (*_LENS, "dz", "dy", "dx"),
    "confocal": (*_LENS, "excitation", "pinhole", "dz", "dy", "dx"),
}
_THUMBNAIL = 88  # pixels


def _controls() -> dict[str, tuple[str, Any]]:
    slider, number = controls.slider, controls.number
    return {
        "radius": ("Radius", slider(0.5, 30, 3)),
        "length": ("Length", slider(1, 100, 15)),
        "angle": ("Angle", slider(0, 180, 0)),
        "std": ("σ", slider(0.3, 12, 1.5)),
        "fwhm": ("FWHM", slider(1, 20, 3)),
        "beta": ("β", slider(1.5, 10, 3)),
        "na": ("NA", number(0.01, 2, 1.4)),
        "wavelength": ("Emission", number(0.2, 2, 0.52, " µm")),
        "index": ("Immersion index", number(1, 2, 1.515)),
        "excitation": ("Excitation", number(0.2, 2, 0.488, " µm")),
        "pinhole": ("Pinhole", number(0.1, 10, 1, " AU")),
        "dz": ("Step in z", number(0.001, 1000, 0.3, " µm")),
        "dy": ("Pixel height", number(0.001, 1000, 0.1, " µm")),
        "dx": ("Pixel width", number(0.001, 1000, 0.1, " µm")),
    }


class PsfPanel(QWidget):
    changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self.kind, self.layer = QComboBox(), controls.LayerBox(viewer)
        self.is_measured = QCheckBox("It is a raw bead or star")
        self.thumbnail, self._no_scale, self._has_depth = QLabel(), controls.text(), False
        self._form = form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow("PSF", self.kind)
        for kind, label in _KINDS.items():
            self.kind.addItem(label, kind)
        self.fields = {}
        for name, (label, control) in _controls().items():
            form.addRow(label, control)
            control.valueChanged.connect(self.changed)
            self.fields[name] = control
        form.addRow("Layer", self.layer)
        for row in (self.is_measured, self._no_scale, self.thumbnail):
            form.addRow(row)
        self.thumbnail.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.thumbnail.setFixedHeight(_THUMBNAIL)
        self.kind.currentIndexChanged.connect(self._show_rows)
        self.layer.chosen.connect(self.changed)
        self.is_measured.toggled.connect(self.changed)
        self._show_rows()

    def fill_in(self, image: Image) -> None:
        """Take the voxel's size from the layer that is to be restored."""
        sizes, self._has_depth = layers.micrometres(image), layers.has_depth(image)
        for name, size in zip(("dx", "dy", "dz"), reversed(sizes or []), strict=False):
            self.fields[name].setValue(size)
        self._no_scale.setText("" if sizes else "The layer has no scale. Enter the size of its pixels.")
        self._show_rows()

    @property
    def blur(self) -> Blur:
        kind = self.kind.currentData()
        if kind == "layer":
            chosen = self.layer.layer
            return Blur(
                kind, (), None if chosen is None else layers.picture_of(chosen), self.is_measured.isChecked()
            )
        values: dict[str, Any] = {
            name: round(self.fields[name].value(), 4 if kind in MICROSCOPES else 2) for name in self._shown()
        }
        if kind in MICROSCOPES:
            values["voxel"] = tuple(values.pop(name) for name in ("dz", "dy", "dx") if name in values)
        return Blur(kind, tuple(values.items()))

    def draw(self, psf: np.ndarray | None) -> None:
        """From above; and a volume from the side as well."""
        if psf is None:
            return self.thumbnail.clear()
        self.thumbnail.setToolTip(" × ".join(map(str, psf.shape)))
        views = [psf.max(axis=0), psf.max(axis=1)] if psf.ndim == 3 else [np.atleast_2d(psf)]
        side = max(max(view.shape) for view in views) + 2
        squares = [np.pad(one, [((side - n) // 2, (side - n + 1) // 2) for n in one.shape]) for one in views]
        pixels = (255 * np.sqrt(np.nan_to_num(np.hstack(squares) / (psf.max() or 1)).clip(0, 1))).astype(
            np.uint8
        )
        image = QImage(
            pixels.tobytes(), pixels.shape[1], side, pixels.shape[1], QImage.Format.Format_Grayscale8
        )
        self.thumbnail.setPixmap(QPixmap.fromImage(image.copy()).scaledToHeight(_THUMBNAIL))

    def _shown(self) -> list[str]:
        return [name for name in _FIELDS.get(self.kind.currentData(), ()) if name != "dz" or self._has_depth]

    def _show_rows(self) -> None:
        kind, shown = self.kind.currentData(), self._shown()
        rows = {control: name in shown for name, control in self.fields.items()}
        rows |= {self.layer: kind == "layer", self.is_measured: kind == "layer"}
        rows[self._no_scale] = kind in MICROSCOPES and bool(self._no_scale.text())
        for control, is_shown in rows.items():
            control.setVisible(is_shown)
            if (label := self._form.labelForField(control)) is not None:
                label.setVisible(is_shown)
        self.changed.emit()
