"""A PSF's sections and profiles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from eahr_ops._types import Array
from eahr_ops.cli.lab.figures import save
from eahr_ops.psf.fields import PsfField
from eahr_ops.psf.noted import Note

_DEPTH = 1e-4  # of the peak; the faintest light that shows


def draw(path: Path, channels: Sequence[Array], force: bool) -> None:
    """A row for each channel: the planes through its peak, on a logarithmic scale, and the lines."""
    if fields := Note.of(list(channels)).fields:
        return _draw_fields(path, fields, force)
    columns = 4 if channels[0].ndim == 3 else 2
    figure = Figure(figsize=(3.4 * columns, 3.2 * len(channels)), layout="constrained")
    grid = figure.subplots(len(channels), columns, squeeze=False)
    for number, (row, psf) in enumerate(zip(grid, channels, strict=True), 1):
        psf, names = psf / psf.max(), "zyx"[-psf.ndim :]
        peak = np.unravel_index(np.argmax(psf), psf.shape)
        offsets = {name: np.arange(size) - size // 2 for name, size in zip(names, psf.shape, strict=True)}
        planes = (
            [(psf, names)]
            if psf.ndim == 2
            else [(psf.take(peak[n], n), names.replace(names[n], "")) for n in range(3)]
        )
        for axes, (plane, pair) in zip(row, planes, strict=False):
            down, across = pair[0], pair[1]
            extent = (*(offsets[across][[0, -1]] + (-0.5, 0.5)), *(offsets[down][[-1, 0]] + (0.5, -0.5)))
            shown = axes.imshow(plane.clip(_DEPTH), cmap="magma", norm=LogNorm(_DEPTH, 1), extent=extent)
            axes.set(xlabel=f"{across}, pixels", ylabel=f"{down}, pixels")
        figure.colorbar(shown, ax=row[-2], shrink=0.8)
        for axis, name in enumerate(names):
            row[-1].plot(offsets[name], psf[(*peak[:axis], slice(None), *peak[axis + 1 :])], ".-", label=name)
        row[-1].set(xlabel="pixels", ylabel="share of the peak")
        row[-1].legend(title=f"channel {number}" if len(channels) > 1 else None)
    save(figure, path, force)


def _draw_fields(path: Path, fields: Sequence[PsfField], force: bool) -> None:
    """Kernels at their places. Of a volume those across the middle plane, and those down the middle row."""
    views = [(1, 2)] if fields[0].ndim == 2 else [(1, 2), (0, 2)]
    figure = Figure(figsize=(6 * len(views), 5.2 * len(fields)), layout="constrained")
    for number, (row, field) in enumerate(
        zip(figure.subplots(len(fields), len(views), squeeze=False), fields, strict=True), 1
    ):
        for axes, pair in zip(row, views, strict=True):
            sheet = _sheet(field, [axis - 3 + field.ndim for axis in pair])
            shown = axes.imshow(sheet, cmap="magma", norm=LogNorm(_DEPTH * 10, 1))
            down, across = ("zyx"[axis] for axis in pair)
            axes.set(
                xlabel=f"{across}, first to last pixel",
                ylabel=f"{down}, first to last pixel",
                xticks=[],
                yticks=[],
            )
            axes.set_title(f"channel {number}" if len(fields) > 1 else "")
        figure.colorbar(shown, ax=row[-1], shrink=0.8, label="share of each kernel's peak")
    save(figure, path, force)


def _sheet(field: PsfField, pair: list[int]) -> Array:
    def kernel(*shares: float) -> Array:
        place = dict(zip(pair, shares, strict=True))
        whole = field.at([place.get(axis, 0.5) for axis in range(field.ndim)])
        plane = whole[tuple(slice(None) if axis in pair else n // 2 for axis, n in enumerate(whole.shape))]
        return np.pad((plane / whole.max()).clip(_DEPTH), 1, constant_values=np.nan)

    down, across = (np.linspace(0, 1, 5 if field.nodes[axis] > 1 else 1) for axis in pair)
    return np.block([[kernel(row, column) for column in across] for row in down])
