"""What was measured, as the plain values of `Result.settings`."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from eahr_ops.sensor.survey import Survey


def measured(surveys: Sequence[Survey]) -> dict[str, Any]:
    """`sigma` is the median over the frames, and the rest is the first frame's."""
    first, noise = surveys[0], surveys[0].noise
    gain = first.sigma / noise.sigma if first.light is not None and noise.sigma else first.scale
    return {
        "sigma": statistics.median(one.sigma for one in surveys),
        "sigma_with_allowances": noise.equivalent * gain,
        "sigma_luminance": noise.of_channels[0] * gain if noise.of_channels else None,
        "sigma_chroma": statistics.mean(noise.of_channels[1:]) * gain if noise.of_channels else None,
        "noise_is_coloured": noise.is_coloured,
        "noise_follows_brightness": first.noise_follows_brightness,
        "banding": [("rows", "columns")[axis] for axis in first.banded_axes],
        "linear": first.light is not None,
        "psf_misfit": noise.misfit,
        "psf_stretch": noise.stretch and [float(noise.stretch.size), float(noise.stretch.degrees)],
        "data_range": first.to_units(np.array([0.0, 1.0])).tolist(),
        **_counted(first),
        "frames_as_counts": sum(one.is_counts for one in surveys),
    }


def _counted(survey: Survey) -> dict[str, Any]:
    if (counting := survey.counting) is None or not (survey.is_counts or survey.is_bounded):
        return {"gain": None, "background": None, "suits_counts": False}
    return {
        "gain": 1 / (counting.photon * survey.scale) if counting.is_gain_known and counting.photon else None,
        "background": float(survey.to_units(np.array(counting.background))),
        "suits_counts": counting.has_points or counting.is_counted,
    }


def in_words(settings: dict[str, Any], status: str) -> str:
    is_lucy = settings["preset"].startswith("richardson-lucy")  # whose steps the user has counted
    facts = {
        f"sigma {settings['sigma']:.3g}": True,
        "preset counts": settings["frames_as_counts"],
        f"background {settings['background'] or 0:.4g}": settings["background"] is not None,
        f"gain {settings['gain'] or 0:.2g}": settings["gain"] and settings["frames_as_counts"],
        f"psf from {settings['psf_points']} points": settings["psf_points"],
        f"found --psf {settings['psf_name']}": settings["psf_name"],
        f"Bayer mosaic {settings.get('mosaic')}": settings.get("mosaic"),
        "coloured noise": settings["noise_is_coloured"],
        "noise follows brightness": settings["noise_follows_brightness"],
        f"banded {' and '.join(settings['banding'])}": settings["banding"],
        "linear light": settings["linear"],
        f"{settings['defective_pixels']} defective pixels": settings["defective_pixels"],
        f"{settings['overlay_pixels']} pixels of fill or overlay": settings["overlay_pixels"],
        "held back for a psf that does not fit": settings["psf_stretch"] or settings["psf_misfit"] > 0.7,
        f"{settings['boundary']} border": True,
        "step limit reached": status == "step_limit" and not is_lucy,
    }
    return ", ".join(fact for fact, holds in facts.items() if holds)
