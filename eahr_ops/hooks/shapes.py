"""PSFs by name, such as ``disk:4`` or ``widefield:na=1.4``."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any

from eahr_ops._types import Array
from eahr_ops.hooks import options
from eahr_ops.hooks.registry import Registry
from eahr_ops.hooks.stages import Choice, StageError

FOUND_PSFS = ("auto", "soft", "stars", "beads")
_STATED = {"na", "wavelength", "index", "excitation", "pinhole", "dz", "dy", "dx", "is_volume"}


@dataclass(frozen=True)
class NamedShape:
    """A shape with the user's numbers. An image's metadata may say the rest."""

    kind: str
    values: dict[str, Any]
    choice: Choice

    @classmethod
    def read(cls, text: str, registry: Registry) -> "NamedShape":
        known = {entry.name.lower(): entry.name for entry in registry.entries("psf_shape")}
        name, _, tail = (part.strip() for part in text.partition(":"))
        if name.lower() not in known:
            hint = options.suggestion(name, [*known.values(), *FOUND_PSFS])
            raise ValueError(f"psf {text!r} is neither a file nor a known shape. {hint}")
        entry, parts = registry.find("psf_shape", known[name.lower()]), tail.split(",") if tail else []
        wanted, label = options.parameters(entry.factory), f"psf {text!r}"
        named = options.parse(f"{name}:{','.join(part for part in parts if '=' in part)}")[1]
        named = {key if key in wanted else key.lower(): value for key, value in named.items()}
        options.check(entry.factory, named, label)
        try:
            numbers = [float(part) for part in parts if "=" not in part and (part.strip() or not named)]
            factory = partial(
                entry.factory, *(int(number) if number.is_integer() else number for number in numbers)
            )
            signature(factory).bind(**named)
        except (TypeError, ValueError):
            usage = [
                f"{key}=..." if parameter.kind == parameter.KEYWORD_ONLY else key.upper()
                for key, parameter in wanted.items()
            ]
            raise ValueError(f"cannot read {label}; write {entry.name}:{','.join(usage)}") from None
        values = {**dict(zip(wanted, numbers, strict=False)), **named}
        return cls(entry.name, values, Choice("psf_shape", text, label, factory, named))

    @property
    def depends_on_image(self) -> bool:
        return not _STATED.isdisjoint(options.parameters(self.choice.target))

    def leaves_open(self, option: str) -> bool:
        """Whether it has this option, and the user has not set it."""
        return option in options.parameters(self.choice.target) and option not in self.values

    def psf(self, stated: Mapping[str, float] | None = None, is_volume: bool | None = None) -> Array:
        # A pixel whose width alone the user gives is square.
        offers = {
            key: value for key, value in (stated or {}).items() if key != "dy" or "dx" not in self.values
        }
        stage = self.choice.build(**offers, is_volume=is_volume)
        if (values := stage.checked(stage.run(), None)).ndim not in (1, 2, 3) or not values.sum() > 0:
            raise StageError(f"{stage.label} must be an array of up to 3 dimensions with a positive sum")
        return values
