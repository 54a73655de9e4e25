"""A result as a notebook and `--figure` show it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from eahr_ops import _html
from eahr_ops._types import Array, Window
from eahr_ops.calibration.frames import Frame
from eahr_ops.calibration.source import is_dask
from eahr_ops.hooks.preset import Decision, value_in_words
from eahr_ops.pipeline.checks import Box, Checks, failed
from eahr_ops.psf.kernels import framed

_RED = "#d62728"
_SIDE = 768  # blur is judged pixel by pixel, so a larger picture is cut and not shrunk
_SIGNAL = 8192  # samples


class Excerpt(NamedTuple):
    """One window of one plane, channel first. It is a copy, as the user may change or drop the arrays."""

    before: Any
    after: Array | None  # None for a lazy result, which showing must not compute
    psf: Array
    where: str
    edges: Array | None
    marks: list[Array]  # the rows and the columns of each region in it where a check failed

    @classmethod
    def of(
        cls, frames: Sequence[Frame], image: Any, restored: Any, edges: Array | None, checks: Checks
    ) -> "Excerpt":
        """The middle, or the first place where a check failed."""
        boxes = [box for check in checks.values() for box in check.regions]
        box = next(iter(boxes), None)
        frame = next(
            (frame for frame in frames if box and _meets(frame.region, box)), frames[len(frames) // 2]
        )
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
        corner = [[index[axis].start] for axis in frame.spatial_axes[-2:]]
        marks = [np.take(box, frame.spatial_axes[-2:], 0) - corner for box in boxes if _meets(index, box)]
        after = None if is_dask(restored) else cut(restored)
        return cls(
            cut(image),
            after,
            frame.middle_psf.mean(axis=0),
            where,
            None if edges is None else cut(edges),
            marks,
        )


def _meets(window: Window, box: Box) -> bool:
    return all(
        part.start < stop and start < part.stop for part, (start, stop) in zip(window, box, strict=True)
    )


def as_html(excerpt: Excerpt | None, summary: str, decisions: Mapping[str, Decision], checks: Checks) -> str:
    from matplotlib.figure import Figure  # slow to import, and with no need of a screen

    doubts = ", ".join(failed(checks))
    parts = [
        f'<p style="color: {_RED}"><b>Failed checks: {_html.text(doubts)}</b></p>' * bool(doubts),
        f"<p>{_html.text(summary)}</p>",
    ]
    if excerpt is not None:
        height, width = excerpt.before.shape[1:]
        figure = Figure(figsize=(10.5, np.clip(4.2 * height / width + 0.4, 2.6, 5)), layout="constrained")
        draw(excerpt, *figure.subplots(1, 3, width_ratios=(2.4, 2.4, 1)))
        parts.append(_html.picture(figure, "The input, the result and the PSF"))
    decided = [(name, value_in_words(value), reason) for name, (value, reason) in decisions.items()]
    checked = [
        (name, f"{check.figure:.3g}", f"{check.limit:.3g}", "held" if check.held else "failed")
        for name, check in checks.items()
    ]
    parts.append(_html.table(("Decision", "Value", "Reason"), decided))
    parts.append(_html.table(("Check", "Figure", "Limit", "Verdict"), checked))
    return f"<div>{''.join(parts)}</div>"


def draw(excerpt: Excerpt, input_axes: Any, result_axes: Any, psf_axes: Any, gain: float = 1.0) -> None:
    """The result is `gain` times as bright as the input, if it was stored at another depth."""
    read = excerpt.before.compute() if is_dask(excerpt.before) else excerpt.before
    before: Any = np.ma.masked_invalid(np.ma.asarray(read, float))
    is_signal, known = before.shape[1] == 1, before.compressed()
    # Both get the input's contrast, so that they can be compared.
    limits = np.quantile(known, (0.001, 0.999)) if known.size else (0, 1)
    show(input_axes, before, "Input" + excerpt.where, limits)
    if excerpt.after is None:
        result_axes.text(0.5, 0.5, "The result is lazy, and not computed yet.", ha="center")
        result_axes.set_axis_off()
    else:
        show(result_axes, excerpt.after / gain, "Result", limits)
    psf = excerpt.psf.sum(axis=0) if excerpt.psf.ndim == 3 else excerpt.psf
    if is_signal:
        result_axes.sharey(input_axes)
    else:
        psf = framed(psf, max(psf.shape) + 2)
        for rows, columns in excerpt.marks:
            outline = np.take(columns, [0, 1, 1, 0, 0]) - 0.5, np.take(rows, [0, 0, 1, 1, 0]) - 0.5
            result_axes.plot(*outline, color=_RED, linewidth=2.5, scalex=False, scaley=False)
    show(psf_axes, psf[None], "PSF, " + " × ".join(map(str, excerpt.psf.shape[is_signal:])), (0, psf.max()))


def show(axes: Any, planes: Array, title: str, limits: Any = (0, 1)) -> None:
    """Channel-first `planes` as a picture, or a single row as a line."""
    axes.set_title(title.encode(errors="replace").decode(), fontsize=10, parse_math=False)
    if planes.shape[1] == 1:
        axes.plot(planes[:, 0].T, linewidth=0.8)
        return
    shown = np.ma.filled((planes - limits[0]) / (limits[1] - limits[0] or 1), 0).clip(0, 1)
    axes.imshow(np.moveaxis(shown, 0, -1) if len(shown) == 3 else shown[0], cmap="gray", vmin=0, vmax=1)
    axes.set_axis_off()
