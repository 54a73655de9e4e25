"""The front door: `deblur`, and the PSF or the noise alone by the same steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import jit, threads
from eahr_ops._types import Array
from eahr_ops._warnings import collected_warnings
from eahr_ops.hooks.options import parameters
from eahr_ops.io.python.bursts import merged
from eahr_ops.io.python.held import Held, ImageLike, PsfLike
from eahr_ops.pipeline.find_psf import estimated
from eahr_ops.pipeline.options import StageLike
from eahr_ops.pipeline.reporting.progress import Reporter, progress_bar
from eahr_ops.pipeline.reporting.result import Origin, Progress, Result
from eahr_ops.pipeline.run import make_plan, run

_NO_SETTINGS = ("image", "callback", "workers", "progress", "device")


def deblur(
    image: ImageLike,
    psf: PsfLike,
    *,
    sigma: float | None = None,
    preset: StageLike = "eahr",
    boundary: str = "auto",
    preprocessor: StageLike | None = None,
    edge_detector: StageLike | None = None,
    weight_rule: StageLike | None = None,
    callback: Callable[[Progress], object] | None = None,
    strength: float = 1.0,
    resolution: float | Sequence[float] | None = None,
    noise: str = "gaussian",
    bounds: Sequence[float | None] | None = None,
    mask: ArrayLike | None = None,
    data_range: float | Sequence[float] | None = None,
    channel_axis: int | str | None = "auto",
    alpha: bool | None = None,
    spacing: Sequence[float] | None = None,
    workers: int | None = None,
    max_memory: float | str | None = None,
    linear: bool | None = None,
    defects: bool = True,
    gain: float | None = None,
    read_noise: float | None = None,
    background: ArrayLike | None = None,
    variance: ArrayLike | None = None,
    noise_estimator: StageLike | None = None,
    defect_finder: StageLike | None = None,
    psf_estimator: StageLike | None = None,
    psf_size: int | None = None,
    psf_region: Sequence[int] | None = None,
    guide: ImageLike | None = None,
    guide_channel: int | None = None,
    guide_detail: bool = True,
    progress: bool = False,
    grain: float | None = None,
    device: Any = None,
    merge: bool = False,
) -> Result:
    """Restore a blurred, noisy image. The arguments are never changed.

    Parameters
    ----------
    image
        Gray (H, W), colour (H, W, 3 or 4), a stack or volume (Z, H, W) or a signal (N,), in any real
        type and units. NaN and infinite pixels count as unobserved. So do those of a mask that comes with the
        array, and those under alpha 0. It may be a Dask or Zarr array, an `xarray.DataArray`, a `Quantity`
        or a Pillow image. A path, or a `Page` from `read`, is restored with all that its file states.
    psf
        The blur, applied by convolution, with its centre at ``shape // 2``. It is normalised and
        never moved. A 2-D one works plane by plane, and a 3-D one on a volume. One for each channel
        lies as the image's channels do, or is a list. A registered shape may be named, as in "disk:4".
        "auto" estimates it, and "soft" measures a small Gaussian for a slightly soft photograph.
        "stars" averages the image's own points, and "beads" does so in depth too.
        A `psf.field` varies over the frame. A path is read.
    sigma
        The noise's standard deviation in the image's units. A given one means white noise and an exact
        PSF. None measures the noise with its spectrum, and how far the PSF fits.
    preset
        The model: a name such as "best", a name with options such as "eahr:fidelity=3000", or a callable.
        With no option and no stage of the model, "eahr" hands stars or spots to "counts".
    boundary
        "periodic", "unknown", or "auto": periodic only where the image plainly wraps.
    preprocessor, edge_detector, weight_rule
        Stages, given like `preset`. None means the preset's own; "none" turns preprocessing off.
    callback
        Gets a `Progress`, from one thread at a time. Returning True ends a solve early.
    strength
        Above 1 is sharper and noisier, below 1 smoother. It multiplies the fidelity μ.
    resolution
        The width at half maximum, in pixels, to which a point is restored; or one for each axis of the PSF.
        0 is as sharp as the model can. None leaves it to the preset: "counts" takes a third to a half of
        the PSF's width, and more at a `strength` below 1.
    noise
        "gaussian", "poisson" (zero must mean no light) or "impulse".
    bounds
        (low, high) for the result, in the image's units; either may be None.
    mask
        True at the pixels to ignore and fill in.
    data_range
        The span that counts as full contrast, or (low, high). By default it is measured.
    channel_axis
        The axis of the channels, or None if there is none. By default a last axis of 3 or 4.
    alpha
        Whether the last channel is alpha, and so is copied. By default, if there are four and they
        are not unrelated stains.
    spacing
        The distances between samples along the PSF's axes, for unequal voxels.
    workers
        The number of threads; all cores by default. The result does not depend on it.
    max_memory
        A limit on the working memory beside the input and the result, in bytes or as "2GB".
    linear
        Whether to undo the sRGB curve, and restore in linear light. None lets the picture decide.
        All other arguments, and the result, stay in the image's units.
    defects
        Whether to look for what never went through the lens. Hot pixels and dead lines are filled in;
        fill, overlays and transparent pixels come back as they were.
    gain, read_noise, background
        A photon-counting camera: electrons a count, electrons, and the level of the empty sky in the image's
        units, offset included, as a number or a map. None measures each. Giving one turns the default into
        the preset "counts".
    variance
        That of each pixel, in the image's units squared; infinite or NaN where there are no data. By default
        the `uncertainty` of a `CCDData`. If the picture is noisier than it says, it is scaled up.
    noise_estimator, defect_finder
        Stages, given like `preset`, in the place of our own measurement of the noise and search for defects.
    psf_estimator, psf_size, psf_region
        For ``psf="auto"``: the stage that estimates; the largest width in pixels, which holds for "stars"
        and "beads" too; and the part to estimate from, as (left, top, width, height), which holds
        for "soft" too. A part that holds only the trail of a lamp gives that trail as the PSF.
    guide, guide_channel
        A sharp picture of the same scene, gray or colour, in any units and contrast, on the image's grid or
        one that is a whole number of times finer; or the channel of the image that is one, and is copied.
        It is registered, and trusted where it agrees with the data. It makes the default preset "directed".
    guide_detail
        Whether the guide hands on its fine detail. With False it only shows where the edges are.
    progress
        Whether to show a bar, in a terminal or a notebook.
    grain
        The result's noise over the input's. What the model leaves unexplained is given back up to that level,
        and with it faint detail such as pores and pencil. 0 is the model's own picture. None takes up to 1
        for an estimated PSF and for a camera's picture, less in strong noise, and else 0.
    device
        A PyTorch device, such as "cuda", for the solve. Measuring and BM3D stay on the host. A tensor brings
        its own device, comes back as a tensor without gradients, and is colour if it is (..., 3, H, W).
    merge
        Whether `image` is several frames of one scene, as a list or along a first axis, to make into one
        picture on the first one's grid. `psf` and the maps are for all frames, or one for each.
        `psf_region` is the part to hold still.

    Returns
    -------
    Result
        The restored image, with what was measured, decided and checked.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or a stage that fails or breaks its contract. The message names it.

    Warns
    -----
    UserWarning
        If a check fails, as when the PSF does not fit. The message says what was seen, and what to try.

    References
    ----------
    Zhang, Chen, Wu, He, Zeng and Jin, "Edge adaptive hybrid regularization model for image deblurring",
    arXiv:2011.10260, 2020.

    Examples
    --------
    >>> import numpy as np, eahr_ops as eo
    >>> eo.deblur(np.random.default_rng(0).random((40, 50)), eo.psf.disk(2)).image.shape
    (40, 50)
    """
    options = dict(locals())
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable; got {type(callback).__name__}")
    jit.keep_freed_arrays()
    with threads.limit(workers), progress_bar(progress) as advance:
        held = (merged if merge else Held.of)(image, psf, options)
        if held.is_signal and callback is not None:
            callback = partial(_tell_of_signal, callback)
        result = held.as_given(run(make_plan(held.request), Reporter(callback, advance)))
    return replace(result, _origin=Origin(held.page, recorded(options, _DEFAULTS)))


_DEFAULTS = {name: parameter.default for name, parameter in parameters(deblur).items()}


def _tell_of_signal(callback: Callable[[Progress], object], progress: Progress) -> object:
    return callback(replace(progress, _estimate=lambda: progress.estimate[0]))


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
        request = estimated(Held.of(image, "auto", options, may_split=False).request, may_vary=False)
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
        request = Held.of(image, np.ones((1, 1)) if psf is None else psf, options).request
        return make_plan(request).settings()["sigma"]


def _plain(value: Any) -> Any:
    """None for what a settings file cannot hold."""
    if isinstance(value, list | tuple) and len(value) <= 64:
        parts = [_plain(part) for part in value]
        return (
            parts
            if all(new is not None or old is None for new, old in zip(parts, value, strict=True))
            else None
        )
    value = (
        fspath(value)
        if isinstance(value, PathLike)
        else value.item()
        if isinstance(value, np.generic)
        else value
    )
    return value if type(value) in (str, int, float, bool) else None


def recorded(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from their defaults. An array or a function becomes None."""
    given = {
        name: value
        for name, value in options.items()
        if name not in _NO_SETTINGS and value is not defaults[name]
    }
    plain = {name: "none" if value is None else _plain(value) for name, value in given.items()}
    if plain.get("linear") is True:  # the command would take these for linear values
        plain |= {name: None for name in ("sigma", "bounds", "data_range") if name in plain}
    return {name: value for name, value in plain.items() if value is None or value != defaults[name]}
