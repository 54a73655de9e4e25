"""The record of a check, and the checks of the noise level, the PSF and the guide.

tests/benchmarks/harm.py shows how their limits sort the calls.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from eahr_ops.calibration.calibrate import Calibration
from eahr_ops.calibration.guide.registration import LEAST_AGREEMENT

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
    return {name: check for name, check in checks.items() if not check.held}


def merged(parts: Iterable[Mapping[str, Check]]) -> Checks:
    """For each name the worst of the parts, with all their regions."""
    by_name: dict[str, list[Check]] = {}
    for part in parts:
        for name, check in part.items():
            by_name.setdefault(name, []).append(check)
    return {
        name: max(found, key=lambda check: (not check.held, check.figure / check.limit))._replace(
            regions=tuple(dict.fromkeys(box for check in found for box in check.regions))
        )
        for name, found in by_name.items()
    }


_NOISE = 1.8  # JPEG's noise is up to 1.6 times as strong at some frequencies as on average
# Limits of `milder_blur`: in white noise; and in coloured noise or under a field, which look sharper.
_MILDER = 0.01, 0.06
_MISFIT = 0.7, 0.1  # of no particular shape; and of a PSF of the wrong size or angle
_MOST_ALLOWANCE = 2.5  # a misfit is reported only if it raises the assumed noise this many times
NO_BLUR_FOUND = Check.of(1, 0.5)  # of a frame that "auto" returns as it was


def check_inputs(calibration: Calibration, is_psf_estimated: bool, varies: bool = False) -> Checks:
    noise, agreement = calibration.noise, calibration.agreement
    least = 0.0 if calibration.stated_noise else agreement.noise_floor  # a map is scaled up to the picture
    checks = {
        "noise": Check.of(least / max(noise.equivalent, 1e-9), _NOISE),
        "psf": Check.of(agreement.milder_blur, _MILDER[noise.is_coloured or varies]),
    }
    if calibration.guide is not None:
        checks["guide"] = Check.of(1 / max(calibration.guide.agreement, 1), 1 / LEAST_AGREEMENT)
    if is_psf_estimated:  # it is never exact, and is allowed for
        return checks
    misfit = noise.misfit if noise.equivalent > _MOST_ALLOWANCE * noise.plain else 0.0
    return checks | {"misfit": Check.of(misfit, _MISFIT[noise.psf_error is not None])}
