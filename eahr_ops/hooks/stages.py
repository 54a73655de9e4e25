"""A chosen stage, and the checks that hold it to its contract."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eahr_ops._types import Array, Shape
from eahr_ops.hooks.options import parameters


class StageError(ValueError):
    """A stage failed or broke its contract. The message names it."""


@dataclass(frozen=True)
class Stage:
    """A stage whose input is protected and whose answer is checked."""

    kind: str
    label: str
    function: Callable[..., Any]

    def __call__(self, image: Array, *more: Any) -> Any:
        answer = self.run(np.array(image, order="C"), *more)
        if self.kind == "weight_rule":
            return self._weights(answer, image)
        values = self.checked(answer, None if self.kind == "psf_estimator" else image.shape)
        if self.kind == "edge_detector" and not (values.min() >= 0 and values.max() <= 1 + 1e-6):
            raise StageError(
                f"{self.label} returned values from {values.min():.3g} to {values.max():.3g}; "
                "an edge map lies in (0, 1], and is 1 where the image is flat"
            )
        if self.kind == "psf_estimator" and not (values.ndim == 2 and values.sum() > 0):
            raise StageError(f"{self.label} must return a 2-D array with a positive sum")
        if self.kind == "preprocessor":
            self.check_units(values, image)
        return values.astype(image.dtype, copy=False)

    def run(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except (StageError, MemoryError, Warning):
            raise
        except Exception as error:
            cause = error if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
            raise StageError(f"{self.label} failed: {cause}") from error

    def checked(self, answer: Any, shape: Shape | None) -> Array:
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.empty(0, object)
        if values.dtype.kind not in "biuf":
            raise StageError(f"{self.label} returned {type(answer).__name__}, not an array of real numbers")
        if shape is not None and values.shape != shape:
            raise StageError(f"{self.label} returned shape {values.shape} for an image of shape {shape}")
        if not np.isfinite(values).all():
            raise StageError(f"{self.label} returned NaN or infinite values")
        return values

    def check_units(self, answer: Array, image: Array) -> None:
        """Restoring keeps the flux. These margins pass any filter, and catch a factor such as 255."""
        given, got = (np.abs(one.ravel()[:: one.size // 4001 + 1].astype(float)) for one in (image, answer))
        is_bright = got.max() > 8 and got.mean() > 16 * given.mean()
        is_dark = 0 < got.max() < given.mean() / 30 and np.abs(image.mean()) > max(given.mean() / 2, 0.1)
        if is_bright or is_dark:
            raise StageError(
                f"{self.label} returned values up to {got.max():.3g} for an image that reaches "
                f"{given.max():.3g}; it must answer in the units that it gets"
            )

    def _weights(self, answer: Any, edges: Array) -> tuple[Array, ...]:
        is_stacked = isinstance(answer, np.ndarray) and answer.ndim == edges.ndim + 1
        if not (is_stacked or isinstance(answer, tuple | list)) or len(answer) != 2:
            raise StageError(f"{self.label} must return two weight maps, (tv, tikhonov)")
        maps = tuple(self.checked(one, edges.shape if np.ndim(one) else ()) for one in answer)
        if min(one.min() for one in maps) < 0:
            raise StageError(f"{self.label} returned negative weights")
        return maps


@dataclass(frozen=True)
class Choice:
    """A factory with its options, or a plain callable. It can be sent to another process."""

    kind: str
    name: str
    label: str
    target: Callable[..., Any]
    options: dict[str, Any] | None = field(default=None)  # None marks `target` as the stage itself

    def build(self, noise_level: float | None = None) -> Stage:
        """Make the stage. A factory with a `noise_level` option gets σ there, in gray levels of 255."""
        if self.options is None:
            return Stage(self.kind, self.label, self.target)
        options = dict(self.options)
        if noise_level is not None and "noise_level" in parameters(self.target):
            options.setdefault("noise_level", noise_level)
        known = parameters(self.target).items()
        if missing := [name for name, one in known if one.default is one.empty and name not in options]:
            raise StageError(
                f"{self.label}: its factory needs {', '.join(missing)}. Give that as an option; or if "
                "this is the stage itself, let the hook offer a factory, as in {'name': lambda: stage}"
            )
        function = Stage(self.kind, self.label, lambda: self.target(**options)).run()
        if not callable(function):
            raise StageError(f"{self.label}: its factory returned {type(function).__name__}, not a callable")
        return Stage(self.kind, self.label, function)
