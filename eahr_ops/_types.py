"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
AnyArray: TypeAlias = Any  # of NumPy, PyTorch, JAX or CuPy
Shape: TypeAlias = tuple[int, ...]
Window: TypeAlias = tuple[slice, ...]
