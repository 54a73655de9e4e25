"""The PSF or the noise alone, by the same steps that `deblur` takes."""

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops._warnings import collected_warnings
from eahr_ops.io.python.held import Held, ImageLike, PsfLike
from eahr_ops.pipeline.check import check
from eahr_ops.pipeline.find_psf import estimated
from eahr_ops.pipeline.options import StageLike


def estimate_psf(
    image: ImageLike,
    size: int | None = 31,
    *,
    estimator: StageLike | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
    workers: int | None = None,
) -> Array:
    """Estimate the one blur that the whole picture shares.

    Parameters
    ----------
    image, mask, channel_axis, workers
        As in `deblur`. Colour is reduced to luminance, and a stack to its middle plane.
    size
        The width of the window, which has to hold the whole blur. None finds it, as "auto" does.
    estimator
        A name, a name with options such as "edges:shape=disk", or a callable.

    Returns
    -------
    numpy.ndarray
        A `size` × `size` PSF that sums to 1. For a sharp picture it is a single pixel, with a warning.
        `deblur` knows it for an estimate, and allows for its error as "auto" does.

    Raises
    ------
    ValueError
        If the picture is featureless, or too small for `size`.

    References
    ----------
    Cho and Lee, "Fast motion deblurring", 2009.
    Xu, Zheng and Jia, "Unnatural L0 sparse representation for natural image deblurring", 2013.
    """
    options = {"psf_size": size, "psf_estimator": estimator, "mask": mask, "channel_axis": channel_axis}
    with threads.limit(workers):
        values, _, recipe, layout = Held.of(image, "auto", options, may_split=False).arguments
        request = estimated(check(values, "auto", recipe, **layout), may_vary=False)
    return request.note.on(np.asarray(request.psf))


def estimate_noise(
    image: ImageLike,
    psf: PsfLike | None = None,
    *,
    estimator: StageLike | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | str | None = "auto",
) -> float:
    """Measure the noise: the `sigma` that `deblur` would report.

    Parameters
    ----------
    image, mask, channel_axis
        As in `deblur`.
    psf
        As in `deblur`. It helps to tell noise from texture; None means no blur.
    estimator
        A noise estimator: a name, a name with options, or a callable.

    Returns
    -------
    float
        The standard deviation in the image's units; for a stack, the median.

    References
    ----------
    Ponomarenko, Lukin, Zriakhov, Kaarna and Astola, "An automatic approach to lossy compression of AVIRIS
    images", 2007.

    Examples
    --------
    >>> import numpy as np
    >>> round(estimate_noise(np.random.default_rng(0).normal(100, 5, (200, 200))))
    5
    """
    options = {"noise_estimator": estimator, "mask": mask, "channel_axis": channel_axis}
    with collected_warnings():  # the warnings are about a restoration
        return (
            Held.of(image, np.ones((1, 1)) if psf is None else psf, options)
            .arguments.plan()
            .settings()["sigma"]
        )
