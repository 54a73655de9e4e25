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
