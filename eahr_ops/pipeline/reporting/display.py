"""A result as a notebook shows it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eahr_ops import _html
from eahr_ops._types import Array
from eahr_ops.checks.record import Box, Checks, failed
from eahr_ops.frames.layout import Frame
from eahr_ops.frames.source import is_dask
from eahr_ops.model.preset import Decision, value_in_words

_SIDE = 512  # blur is judged pixel by pixel, so a larger picture is cut and not shrunk
_SIGNAL = 8192  # samples


class Excerpt(NamedTuple):
    """One window of one plane, channel first. It is a copy, as the user may change or drop the arrays."""

    before: Any
    after: Array | None  # None for a lazy result, which showing must not compute
    psf: Array
    where: str

    @classmethod
    def of(cls, frames: Sequence[Frame], image: Any, restored: Any, checks: Checks) -> "Excerpt":
        """The middle, or the first place where a check failed."""
        box = next((box for one in failed(checks).values() for box in one.regions), None)
        frame = next((one for one in frames if box and _meets(one, box)), frames[len(frames) // 2])
        sides = (1, _SIDE, _SIGNAL if frame.shape[-2] == 1 else _SIDE)[-len(frame.shape) :]
        window = []
        for axis, size, side in zip(frame.spatial_axes, frame.shape, sides, strict=True):
            middle = size // 2 if box is None else sum(box[axis]) // 2
            window.append(
                slice(start := max(min(middle - side // 2, size - side), 0), min(start + side, size))
            )
        index = frame.index(tuple(window))

        def cut(array: Any) -> Any:
            planes = frame.to_planes(array[index])
            return planes.reshape(len(planes), *planes.shape[-2:]).copy()

        parts = [
            ":"
            if part.stop - part.start == size
            else f"{part.start}" + f":{part.stop}" * (part.stop > part.start + 1)
            for part, size in zip(index, image.shape, strict=True)
        ]
        where = f" [{', '.join(parts)}]" if set(parts) != {":"} else ""
        return cls(
            cut(image), None if is_dask(restored) else cut(restored), frame.middle_psf.mean(axis=0), where
        )


def _meets(frame: Frame, box: Box) -> bool:
    return all(
        part.start < stop and start < part.stop for part, (start, stop) in zip(frame.region, box, strict=True)
    )


def as_html(excerpt: Excerpt | None, summary: str, decisions: Mapping[str, Decision], checks: Checks) -> str:
    doubts = ", ".join(failed(checks))
    parts = [
        f'<p style="color: #d62728"><b>Failed checks: {_html.text(doubts)}</b></p>' * bool(doubts),
        f"<p>{_html.text(summary)}</p>",
        "" if excerpt is None else _html.picture(_figure(excerpt), "The input, the result and the PSF"),
        _html.table(
            ("Decision", "Value", "Reason"),
            [(name, value_in_words(one.value), one.reason) for name, one in decisions.items()],
        ),
        _html.table(
            ("Check", "Figure", "Limit", "Verdict"),
            [
                (name, f"{one.figure:.3g}", f"{one.limit:.3g}", "held" if one.held else "failed")
                for name, one in checks.items()
            ],
        ),
    ]
    return f"<div>{''.join(parts)}</div>"


def _figure(excerpt: Excerpt) -> Any:
    from matplotlib.figure import Figure  # slow to import, and with no need of a screen

    read = excerpt.before.compute() if is_dask(excerpt.before) else excerpt.before
    before: Any = np.ma.masked_invalid(np.ma.asarray(read, float))
    (height, width), known = before.shape[1:], before.compressed()
    figure = Figure(figsize=(10.5, np.clip(4.2 * height / width + 0.4, 2.6, 5)), layout="constrained")
    *pair, kernel = figure.subplots(1, 3, width_ratios=(2.4, 2.4, 1))
    # Both get the input's contrast, so that they can be compared.
    limits = np.quantile(known, (0.001, 0.999)) if known.size else (0, 1)
    _draw(pair[0], before, "Input" + excerpt.where, limits)
    if excerpt.after is None:
        pair[1].text(0.5, 0.5, "The result is lazy, and not computed yet.", ha="center")
        pair[1].set_axis_off()
    else:
        _draw(pair[1], excerpt.after, "Result", limits)
    psf = excerpt.psf.sum(axis=0) if excerpt.psf.ndim == 3 else excerpt.psf
    title = "PSF, " + " × ".join(map(str, excerpt.psf.shape[height == 1 :]))
    if height == 1:
        pair[1].sharey(pair[0])
    else:
        psf = np.pad(psf, [((max(psf.shape) - size) // 2 + 1,) * 2 for size in psf.shape])
    _draw(kernel, psf[None], title, (0, psf.max()))
    return figure


def _draw(axes: Any, planes: Array, title: str, limits: Any) -> None:
    axes.set_title(title, fontsize=10)
    if planes.shape[1] == 1:
        axes.plot(planes[:, 0].T, linewidth=0.8)
        return
    shown = np.ma.filled((planes - limits[0]) / (limits[1] - limits[0] or 1), 0).clip(0, 1)
    axes.imshow(np.moveaxis(shown, 0, -1) if len(shown) == 3 else shown[0], cmap="gray", vmin=0, vmax=1)
    axes.set_axis_off()
