"""One check's figure and verdict."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

Box: TypeAlias = tuple[tuple[int, int], ...]


def box_of(index: Iterable[slice]) -> Box:
    return tuple((int(part.start), int(part.stop)) for part in index)


class Check(NamedTuple):
    """One check of a result. docs/checks.md says what each figure means.

    Attributes
    ----------
    figure, limit
        What was measured, in the frame or tile that did worst; and the most that passes there.
    held
        Whether it passed everywhere.
    regions
        Where it failed. Each region is a (start, stop) along every axis of the image.
    """

    figure: float
    limit: float
    held: bool
    regions: tuple[Box, ...] = ()

    @classmethod
    def of(cls, figure: float, limit: float) -> "Check":
        return cls(float(figure), float(limit), bool(figure <= limit))

    def at(self, *indices: Iterable[slice]) -> "Check":
        return self if self.held else self._replace(regions=tuple(map(box_of, indices)))

    def moved(self, convert: Callable[[Box], Box]) -> "Check":
        return self._replace(regions=tuple(map(convert, self.regions)))

    def __str__(self) -> str:
        return f"{'held' if self.held else 'failed'} ({self.figure:.3g}, with a limit of {self.limit:.3g})"


Checks: TypeAlias = dict[str, Check]


def failed(checks: Mapping[str, Check]) -> Checks:
    return {name: one for name, one in checks.items() if not one.held}


def merged(parts: Iterable[Mapping[str, Check]]) -> Checks:
    """For each name the worst of the parts, with all their regions."""
    by_name: dict[str, list[Check]] = {}
    for part in parts:
        for name, one in part.items():
            by_name.setdefault(name, []).append(one)
    return {
        name: max(found, key=lambda one: (not one.held, one.figure / one.limit))._replace(
            regions=tuple(dict.fromkeys(box for one in found for box in one.regions))
        )
        for name, found in by_name.items()
    }
