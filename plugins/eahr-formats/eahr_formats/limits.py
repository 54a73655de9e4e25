"""Refusing a file by its header, before its pixels take any memory."""

_MOST_PIXELS = 500_000_000  # as in eahr-ops


def check_pixels(count: int, limit: int | None) -> None:
    if count > (limit := limit or _MOST_PIXELS):
        raise ValueError(f"it declares {count:,} pixels, past the limit of {limit:,}; raise --max-pixels")
