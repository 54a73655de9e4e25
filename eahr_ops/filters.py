"""The filters that the built-in stages are made of, for use in your own. They keep float32 in float32."""

from eahr_ops._compute.fft import LinearFilters, transfer_function
from eahr_ops._compute.filters import gradient_squared, smooth, tapered, wrap_smoothly
from eahr_ops._compute.network import network
from eahr_ops._compute.structure import principal_direction, slopes

__all__ = [
    "LinearFilters",
    "gradient_squared",
    "network",
    "principal_direction",
    "slopes",
    "smooth",
    "tapered",
    "transfer_function",
    "wrap_smoothly",
]
