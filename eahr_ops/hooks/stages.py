"""A chosen stage, and the checks that hold it to its contract."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from eahr_ops._compute import threads
from eahr_ops._types import Array, Shape
from eahr_ops._wording import option
from eahr_ops.hooks.options import parameters

DEFAULT_BALANCE = 0.1  # α2/α1 in our reading of the paper


class StageError(ValueError):
    """A stage failed or broke its contract. The message names it."""


class Edges(NamedTuple):
    """What a detector returns if it knows the direction of its edges.

    Attributes
    ----------
    map
        E, in the image's shape and in (0, 1], with 1 where the image is flat.
    normal
        The direction across the edge, with a first axis for its components. Its sign does not matter. Its
        length is 1 on a straight edge, and 0 where no direction stands out, as at a corner or a spot.
    """

    map: Array
    normal: Array | None = None


@dataclass(frozen=True)
class Stage:
    """A stage whose input is protected and whose answer is checked."""

    kind: str
    label: str
    function: Callable[..., Any]

    def __call__(self, image: Array, *more: Any, **offers: Any) -> Any:
        """For a model's stages. A weight rule is offered `balance`, the α2/α1 that it may leave open."""
        if self.kind == "edge_detector":
            return self.edges(image).map
        offers = {"balance": DEFAULT_BALANCE, **offers} if self.kind == "weight_rule" else offers
        answer = self.run(np.array(image, order="C"), *more, **offers)
        if self.kind == "weight_rule":
            return self._weights(answer, image, offers["balance"])
        values = self.checked(answer, image.shape)
        if self.kind == "preprocessor":
            self.check_units(values, image)
        return values.astype(image.dtype, copy=False)

    def edges(self, image: Array, **offers: Any) -> Edges:
        """A detector's answer, with the direction if it gives one."""
        answer = self.run(np.array(image, order="C"), **offers)
        edge_map, normal = answer if isinstance(answer, Edges) else (answer, None)
        values = self.checked(edge_map, image.shape)
        if not (values.min() >= 0 and values.max() <= 1 + 1e-6):
            raise StageError(
                f"{self.label} returned values from {values.min():.3g} to {values.max():.3g}; "
                "an edge map lies in (0, 1], and is 1 where the image is flat"
            )
        if np.mean(values == 0) > 0.5:
            raise StageError(
                f"{self.label} returned 0 in most places, as if it marked edges with 1; "
                "an edge map is 1 where the image is flat, so return one minus that"
            )
        if normal is not None and (normal := self.checked(normal, None)).shape != (image.ndim, *image.shape):
            raise StageError(
                f"{self.label} returned a normal of shape {normal.shape} for an image of {image.shape}; "
                "its components go along a first axis"
            )
        normal = None if normal is None else normal.astype(image.dtype, copy=False)
        # Where the weight is 0, nothing holds the noise back.
        return Edges(np.where(values, values, 0.01).astype(image.dtype, copy=False), normal)

    @cached_property
    def wants(self) -> set[str]:
        """The offers that it asks for. Only keyword-only parameters do, which keeps older stages safe."""
        return {name for name, taken in parameters(self.function).items() if taken.kind == taken.KEYWORD_ONLY}

    def run(self, *arguments: Any, **offers: Any) -> Any:
        offers = {"workers": threads.available(), **offers}
        try:
            return self.function(*arguments, **{name: offers[name] for name in self.wants & offers.keys()})
        except (StageError, MemoryError, Warning):
            raise
        except Exception as error:
            if type(error).__name__ == "OutOfMemoryError":  # PyTorch's
                raise StageError(
                    f"the device is out of memory; free it and run again, or lower {option('max_memory')}"
                ) from error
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

    def check_units(
        self, answer: Array, image: Array, sigma: float = 0.0, bounds: Any = (-np.inf, np.inf)
    ) -> None:
        """Restoring keeps the flux. These margins pass any filter, and catch a factor such as 255.

        Ringing, and a change that `sigma` or the user's `bounds` explain, is left to the checks.
        """
        # A few pixels clear most answers, but can miss a sparse picture's light.
        stride = image.size // 4001 + 1
        if (
            _is_scaled(answer.ravel()[::stride], image.ravel()[::stride], sigma)
            and _is_scaled(answer, image, sigma)
            and _is_scaled(answer, image.clip(*bounds), sigma)
        ):
            raise StageError(
                f"{self.label} returned values up to {np.abs(answer).max():.3g} for an image that reaches "
                f"{np.abs(image).max():.3g}; it must answer in the units that it gets"
            )

    def _weights(self, answer: Any, edges: Array, balance: Array | float) -> tuple[Array, Array]:
        is_stacked = isinstance(answer, np.ndarray) and answer.ndim == edges.ndim + 1
        if not (is_stacked or isinstance(answer, tuple | list)) or len(answer) != 2:
            raise StageError(f"{self.label} must return two weight maps, (tv, tikhonov)")
        tv = self.checked(answer[0], edges.shape if np.ndim(answer[0]) else ())
        given = tv * balance if answer[1] is None else answer[1]
        tikhonov = self.checked(given, edges.shape if np.ndim(given) else ())
        if min(tv.min(), tikhonov.min()) < 0:
            raise StageError(f"{self.label} returned negative weights")
        return tv, tikhonov


def _is_scaled(answer: Array, image: Array, sigma: float) -> bool:
    got, given = answer.astype(float), image.astype(float)
    peak, level = np.abs(got).max(), np.abs(given).mean()
    is_bright = peak > 8 and got.mean() * np.sign(given.mean()) > 16 * max(level, sigma)
    is_dark = 0 < peak < level / 30 and abs(given.mean()) > max(level / 2, 0.1, sigma)
    # A factor keeps the picture's pattern.
    return bool(
        (is_bright or is_dark) and np.sum(got * given) > 0.5 * np.sqrt(np.sum(got**2) * np.sum(given**2))
    )


@dataclass(frozen=True)
class Choice:
    """A factory with its options, or a plain callable. It can be sent to another process."""

    kind: str
    name: str
    label: str
    target: Callable[..., Any]
    options: dict[str, Any] | None = field(default=None)  # None marks `target` as the stage itself

    def build(self, **offers: Any) -> Stage:
        """Make the stage. The factory gets those `offers` that it has options for and the user left."""
        if self.options is None:
            return Stage(self.kind, self.label, self.target)
        known = parameters(self.target)
        options = {name: value for name, value in offers.items() if name in known and value is not None}
        options |= self.options
        missing = [name for name, kind in known.items() if kind.default is kind.empty and name not in options]
        if missing:
            raise StageError(
                f"{self.label}: its factory needs {', '.join(missing)}. Give that as an option; or if "
                "this is the stage itself, let the hook offer a factory, as in {'name': lambda: stage}"
            )
        function = Stage(self.kind, self.label, lambda: self.target(**options)).run()
        if not callable(function):
            raise StageError(f"{self.label}: its factory returned {type(function).__name__}, not a callable")
        return Stage(self.kind, self.label, function)
