"""The penalties and the stop with which the engine settles soonest on pictures."""

from eahr_ops.engine import SmallSteps


def gradient_penalty(detail: float, boundary: str) -> float:
    """β for a TV-like term of weight 1."""
    return (0.1 if boundary == "periodic" else 0.16) / detail


def data_penalty(sigma: float, detail: float) -> float:
    """β for a data term of weight 1. A low one moves unobserved pixels quickly, a high one the observed."""
    return min(max(0.09 * (sigma / detail) ** 0.5, 0.02), 0.3)


def stop_by_eye(sigma: float, detail: float, tolerance: float, after: int) -> SmallSteps:
    return SmallSteps(tolerance * 0.11 * sigma**0.5 * detail**0.5, after)


K = dict(a=2.4, cap=0.39)


def smoothness(sigma: float, detail: float, scene_slope: float, resolution: float) -> float:
    """α2/μ for the hybrid model: a share of what a Wiener filter for the scene's spectrum would take.

    Sharp edges put much power at the limit of resolution for their mean slope, and there TV does better.
    """
    if scene_slope == 0:
        return 0.0
    share = K["a"] * (scene_slope / detail) ** -1.7 * (resolution / 0.135) ** -2
    return min(share, K["cap"]) * (sigma / scene_slope) ** 2
