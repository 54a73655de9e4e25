"""A PSF that was estimated from a picture, and knows it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class FoundPsf(np.ndarray):
    """An array that `deblur` takes for an estimate, and so allows for its error.

    `linear` says whether it was found with the sRGB curve undone; None if there was no choice.
    Copies, views and arithmetic keep that. `numpy.asarray` gives the bare values.
    """

    linear: bool | None

    def __new__(cls, values: ArrayLike, linear: bool | None) -> "FoundPsf":
        psf = np.asarray(values).view(cls)
        psf.linear = linear
        return psf

    def __array_finalize__(self, origin: Any) -> None:
        self.linear = getattr(origin, "linear", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if array.ndim == 0 else FoundPsf(array, self.linear)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return FoundPsf, (np.asarray(self), self.linear)
