"""What the command says of a restored file."""

from typing import Any


def summary(record: dict[str, Any]) -> str:
    if "sigma" not in record:
        return "finished earlier"
    settings = record["settings"]
    is_lucy = settings["preset"].startswith("richardson-lucy")  # whose steps the user has counted
    facts = {
        f"sigma {record['sigma']:.3g}": True,
        "preset counts": settings["frames_as_counts"],
        f"background {settings['background'] or 0:.4g}": settings["background"] is not None,
        f"gain {settings['gain'] or 0:.2g}": settings["gain"] and settings["frames_as_counts"],
        f"psf from {settings['psf_points']} points": settings["psf_points"],
        f"found --psf {settings['psf_name']}": settings["psf_name"],
        f"Bayer mosaic {settings['mosaic']}": settings["mosaic"],
        "coloured noise": settings["noise_is_coloured"],
        "noise follows brightness": settings["noise_follows_brightness"],
        f"banded {' and '.join(settings['banding'])}": settings["banding"],
        "linear light": settings["linear"],
        f"{settings['defective_pixels']} defective pixels": settings["defective_pixels"],
        f"{settings['overlay_pixels']} pixels of fill or overlay": settings["overlay_pixels"],
        "held back for a psf that does not fit": settings["psf_stretch"] or settings["psf_misfit"] > 0.7,
        f"{record['boundary']} border": True,
        "step limit reached": record["status"] == "step_limit" and not is_lucy,
        f"{record['seconds']:.1f} s": True,
    }
    return ", ".join(fact for fact, holds in facts.items() if holds)


def advice(record: dict[str, Any]) -> str | None:
    settings = record.get("settings", {})
    if settings.get("suits_counts") and not settings["frames_as_counts"]:
        return "This looks like counted light on a dark ground. To measure it, try --preset counts."
    return None
