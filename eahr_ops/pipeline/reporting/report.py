"""What was measured, as the plain values of `Result.settings` and in words."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from eahr_ops._wording import option
from eahr_ops.calibration.given import Given
from eahr_ops.calibration.guide.registration import Registration
from eahr_ops.hooks.preset import Decision
from eahr_ops.pipeline.choose import Chosen


def measured(chosen: Sequence[Chosen]) -> dict[str, Any]:
    """`sigma` is the median over the frames, and the rest is the first frame's."""
    options, first, *_ = chosen[0]
    noise = first.noise
    widths = next((choice.options.resolution for choice in chosen if choice.options.resolution), (0.0,))
    gain = first.sigma / noise.plain if first.white_level is not None and noise.plain else first.scale
    are_counts = [choice.options.trait("photons") == "modelled" for choice in chosen]
    counting = first.counting if chosen[0].shows_counts else None
    inverse_gain = counting and counting.is_gain_known and counting.inverse_gain * first.scale
    return {
        "resolution": list(widths) if len(widths) > 1 else widths[0],
        "grain": options.grain,
        "has_variance_map": first.stated_noise is not None,
        "noise_estimator": options.noise_estimator and options.noise_estimator.name,
        "defect_finder": options.defect_finder.name,
        "sigma": statistics.median(choice.calibration.sigma for choice in chosen)
        if options.sigma is None
        else options.sigma,
        "sigma_with_allowances": noise.equivalent * gain,
        "sigma_luminance": noise.of_channels[0] * gain if noise.of_channels else None,
        "sigma_chroma": statistics.mean(noise.of_channels[1:]) * gain if noise.of_channels else None,
        "noise_is_coloured": noise.is_coloured,
        "noise_follows_brightness": noise.levels is not None and options.sigma is None,
        "banding": [("rows", "columns")[axis] for axis in first.banded_axes],
        "linear": first.white_level is not None,
        "psf_misfit": noise.misfit,
        "psf_stretch": noise.psf_error and [float(noise.psf_error.size), float(noise.psf_error.degrees)],
        "data_range": first.to_units([0.0, 1.0]).tolist(),
        "gain": 1 / inverse_gain if inverse_gain else None,
        "background": counting and float(first.to_units(counting.background)),
        "suits_counts": counting is not None and (counting.has_points or counting.is_counted),
        "frames_as_counts": sum(are_counts),
        **_of_guide([choice.calibration.guide for choice in chosen if choice.calibration.guide is not None]),
    }


def _of_guide(found: Sequence[Registration]) -> dict[str, Any]:
    used = [registration for registration in found if registration.agrees]
    return (
        {"guide_shift": [round(pixels, 2) + 0.0 for pixels in used[0].shift] if used else None}
        if found
        else {}
    )


def estimated(given: Given, settings: dict[str, Any]) -> dict[str, Decision]:
    """The decisions that are plain measurements."""
    by = given.noise_estimator.label if given.noise_estimator else "the frequencies that the blur suppresses"
    by = "the background" if settings["frames_as_counts"] else by
    reasons = {
        "sigma": f"from {by}",
        "data_range": "the nominal range"
        if given.is_literal
        else "the darkest and brightest pixels, lone ones aside",
        "gain": "from the file's header, or the photon transfer curve",
        "background": "the median of the background map, where it lies bare",
    }
    left = [name for name in reasons if getattr(given, name) is None]
    found = {name: Decision(settings[name], reasons[name]) for name in left}
    for name, fate in (("defective_pixels", "filled in"), ("overlay_pixels", "kept as they were")):
        found[name] = Decision(settings[name] or None, f"left out by {given.defect_finder.label}, and {fate}")
    found["guide_shift"] = Decision(
        settings.get("guide_shift"), "there the guide's edges match the image's best"
    )
    found["banding"] = Decision(settings["banding"] or None, "their offsets are subtracted")
    return {name: decision for name, decision in found.items() if decision.value is not None}


def in_words(settings: dict[str, Any], decisions: dict[str, Decision], status: str) -> str:
    preset = decisions["preset"].value if "preset" in decisions else settings["preset"]
    widths, points = np.atleast_1d(settings["resolution"]), settings["psf_points"] or 0
    facts = {
        f"sigma {settings['sigma']:.3g}": True,
        f"preset {preset}": settings["frames_as_counts"] or "guide_shift" in settings,
        f"{decisions.get('merge', [0])[0]} frames merged": "merge" in decisions,
        "returned as it was": preset == "unchanged" and "merge" not in decisions,
        f"background {settings['background'] or 0:.4g}": settings["background"] is not None,
        f"gain {settings['gain'] or 0:.2g}": settings["gain"] and settings["frames_as_counts"],
        "resolution " + ",".join(f"{width:.2g}" for width in widths): any(widths),
        f"grain {settings['grain']:.2g}": settings["grain"],
        "variance map": settings["has_variance_map"],
        f"psf from {points} point{'s' * (points > 1)}": points,
        f"which agree to {max(settings['psf_scatter'] or 0, 0.01):.0%}": points > 1,
        "the psf varies over the frame": settings["psf_field"],
        f"found {option('psf', settings['psf_name'])}": settings["psf_name"],
        f"Bayer mosaic {settings.get('mosaic')}": settings.get("mosaic"),
        "guided": settings.get("guide_shift"),
        "coloured noise": settings["noise_is_coloured"],
        "noise follows brightness": settings["noise_follows_brightness"],
        f"banded {' and '.join(settings['banding'])}": settings["banding"],
        "linear light": settings["linear"],
        f"{settings['defective_pixels']} defective pixels": settings["defective_pixels"],
        f"{settings['overlay_pixels']} pixels of fill or overlay": settings["overlay_pixels"],
        "held back for a psf that does not fit": preset != "unchanged"
        and (settings["psf_stretch"] or settings["psf_misfit"] > 0.7),
        f"{settings['boundary']} border": True,
        "step limit reached": status == "step_limit" and "counted_steps" not in settings,
    }
    return ", ".join(fact for fact, holds in facts.items() if holds)
