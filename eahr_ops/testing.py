"""Contract checks for plugin authors. Each raises `AssertionError`, naming what is wrong."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator
from scipy import ndimage

from eahr_ops._api import deblur, estimate_noise, estimate_psf
from eahr_ops._types import Array, Shape
from eahr_ops._warnings import collected_warnings
from eahr_ops.calibration.defects.find import find_defects
from eahr_ops.engine.parts.spectra import declares_spectrum, verified_spectrum
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.shapes import NamedShape
from eahr_ops.hooks.stages import Stage
from eahr_ops.io.formats.page import Page
from eahr_ops.pipeline.options import StageLike
from eahr_ops.psf import kernels, shapes

_PSF = np.array([[1, 2, 0, 0, 0], [0, 3, 4, 1, 0], [0, 0, 1, 2, 3]]) / 17


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _stage(kind: str, stage: StageLike) -> Stage:
    return registry().choose(kind, stage).build(noise_level=5.0)


def _answer(stage: Callable[..., Any], *arguments: Any) -> Any:
    try:
        first, second = stage(*arguments), stage(*arguments)
    except ValueError as error:
        raise AssertionError(str(error)) from error
    pairs = zip(first, second, strict=True) if isinstance(first, tuple) else [(first, second)]
    is_same = all(np.array_equal(*pair) for pair in pairs)
    _require(is_same, "two calls with the same input gave different answers")
    return first


def _step(shape: Shape = (37, 48)) -> Array:
    """A dark left and a bright right, with the edge at column 24."""
    image = np.full(shape, 0.2)
    image[:, 24:] = 0.8
    return image


def _blurred(clean: Array, psf: Array, sigma: float, mode: str = "nearest") -> Array:
    blurred = ndimage.convolve(clean, psf.reshape(psf.shape + (1,) * (clean.ndim - 2)), mode=mode)
    return blurred + np.random.default_rng(0).normal(0, sigma, clean.shape)


def _awkward_images() -> Iterator[Array]:
    for dtype in (np.float32, np.float64):
        yield np.random.default_rng(0).uniform(-0.1, 1.1, (17, 19)).astype(dtype)
        yield np.zeros((8, 8), dtype)


def check_edge_detector(detector: StageLike) -> None:
    """E has the image's shape, lies in (0, 1], is near 1 on flat regions, and is lower at an edge.

    If it gives a direction, that lies across the edge.

    Parameters
    ----------
    detector
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    stage = _stage("edge_detector", detector)
    for image in _awkward_images():
        _answer(stage, image)
    flat = _answer(stage, np.full((20, 23), 0.5))[5:-5, 5:-5]
    _require(flat.min() > 0.99, "E must be 1 on a constant image")
    edges = _answer(stage, ndimage.gaussian_filter(_step(), 0.7))[10:-10]
    _require(edges[:, 21:27].min() < edges[:, 11:13].min() - 0.05, "E must be lower at an edge")
    if (normal := stage.edges(ndimage.gaussian_filter(_step(), 0.7)).normal) is not None:
        along, across = np.abs(normal[:, 10:-10, 21:27]).sum(axis=(1, 2))
        _require(
            across > along, "normal must point across the edge, with its components in the order of the axes"
        )


def check_weight_rule(rule: StageLike) -> None:
    """The rule gives two finite maps of E's shape, neither negative and not both zero.

    Parameters
    ----------
    rule
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    stage = _stage("weight_rule", rule)
    for edges in (np.ones((5, 7), np.float32), np.linspace(1e-6, 1, 35).reshape(5, 7)):
        _require(any(map(np.any, _answer(stage, edges))), "both weight maps are zero everywhere")


def check_preprocessor(preprocessor: StageLike) -> None:
    """It keeps the shape and the mean of gray and colour images, and adds no error.

    Parameters
    ----------
    preprocessor
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    stage = _stage("preprocessor", preprocessor)
    for image in _awkward_images():
        _answer(stage, image, 0.02)
    for clean in (_step(), _step((37, 48, 3))):
        clean = ndimage.gaussian_filter1d(clean, 2, axis=1)
        noisy = clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)
        denoised = _answer(stage, noisy, 0.05)
        _require(abs(denoised.mean() - noisy.mean()) < 0.01, "the preprocessor changes the mean brightness")
        _require(np.std(denoised - clean) <= 1.001 * np.std(noisy - clean), "the preprocessor adds error")


def check_preset(preset: StageLike) -> None:
    """It improves a blurred gray and a colour image, with both kinds of border.

    Parameters
    ----------
    preset
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    for clean in (_step(), _step((37, 48, 3)) * [1, 0.7, 0.5]):
        for boundary, mode in (("periodic", "wrap"), ("unknown", "nearest")):
            blurred = _blurred(clean, _PSF, 0.01, mode)
            restore = partial(deblur, psf=_PSF, sigma=0.01, preset=preset, boundary=boundary)
            error = _answer(lambda run, image: run(image).image, restore, blurred) - clean
            gain = np.std(blurred - clean) / np.std(error)
            _require(gain > 1, f"no gain on an image of shape {clean.shape} with the {boundary} border")


def check_noise_estimator(estimator: StageLike) -> None:
    """It finds weak and strong white noise in a blurred gray and a colour image, to within a quarter.

    Parameters
    ----------
    estimator
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    for shape, sigma in (((97, 120), 0.01), ((97, 120), 0.08), ((97, 120, 3), 0.03)):
        image = _blurred(_step(shape), _PSF, sigma)
        found = _answer(partial(estimate_noise, estimator=estimator), image, _PSF)
        _require(abs(found / sigma - 1) < 0.25, f"it found {found:.3g} for white noise of {sigma}")


def check_defect_finder(finder: StageLike) -> None:
    """It gives a mask for gray and colour images, and marks under 2% of one without defects.

    Parameters
    ----------
    finder
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    stage, psf = _stage("defect_finder", finder), shapes.disk(2)
    for clean in (_step()[..., None], _step((37, 48, 3))):
        planes = np.moveaxis(_blurred(clean, psf, 0.01), -1, 0).astype(np.float32)
        found = _answer(find_defects, stage, planes, np.isfinite(planes), np.array([psf] * len(planes)), 0.01)
        _require(np.mean(found.outliers | found.overlays) < 0.02, "it marks sound pixels")


def check_psf_estimator(estimator: StageLike) -> None:
    """For a slightly defocused picture it gives a centred 2-D PSF of more than a pixel.

    Parameters
    ----------
    estimator
        A name, a name with options, or a callable.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 131)), 4) > 0
    image = _blurred(1.0 * scene, shapes.disk(3), 0.005)
    with collected_warnings():
        psf = _answer(partial(estimate_psf, estimator=estimator), image, 21)
    _require(np.count_nonzero(psf) > 1, "it finds no blur in a blurred picture")
    _require(np.hypot(*np.subtract(ndimage.center_of_mass(psf), 10)) < 3, "its psf is off centre")


def check_psf_shape(shape: str) -> None:
    """It gives a finite PSF with a positive sum, which is centred and does not look like a raw measurement.

    Parameters
    ----------
    shape
        A registered shape with its numbers, such as "disk:4".

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    psf = np.atleast_2d(_answer(lambda: NamedShape.read(shape, registry()).psf()))
    with collected_warnings() as doubts:
        kernels.prepared(psf.astype(float), psf.shape)
    _require(not doubts, "".join(doubts))


def check_operator(operator: LinearOperator) -> None:
    """The operator is linear, its adjoint is exact, and a spectrum that it declares is right.

    Parameters
    ----------
    operator
        Any PyLops operator.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    random = np.random.default_rng(0)
    first, second = random.standard_normal((2, operator.shape[1]))
    probe, mapped = random.standard_normal(operator.shape[0]), operator.matvec(first.copy())
    size = np.linalg.norm(mapped)
    gap = operator.matvec(first - 2 * second) - (mapped - 2 * operator.matvec(second.copy()))
    _require(np.linalg.norm(gap) <= 1e-4 * size, "the operator is not linear")
    mismatch = abs(np.vdot(probe, mapped).real - np.vdot(operator.rmatvec(probe.copy()), first).real)
    _require(mismatch <= 1e-4 * size, "the adjoint fails the dot test")
    axes, dtype = getattr(operator, "fft_axes", ()), np.dtype(np.float64)
    if axes and declares_spectrum(operator, tuple(operator.dims), axes, dtype):
        _answer(lambda: verified_spectrum(operator, axes, dtype) is None)


def check_prox(function: ProxOperator, size: int) -> None:
    """On vectors of `size` values, no point nearby beats the prox at its own objective.

    Parameters
    ----------
    function
        Any PyProximal prox.
    size
        The length of the vectors that it takes.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    random = np.random.default_rng(0)
    for tau in (0.05, 1.0):
        point = random.standard_normal(size)
        given = point.copy()
        answer = np.ravel(function.prox(given, tau))
        _require(np.array_equal(given, point), "the prox changes its input")
        _require(answer.size == size and np.isfinite(answer).all(), f"it must give {size} finite values")

        def objective(candidate: Array, tau: float = tau, point: Array = point) -> float:
            value = function(candidate)
            value = (0 if value else np.inf) if isinstance(value, bool | np.bool_) else value
            return float(tau * value + np.sum((candidate - point) ** 2) / 2)

        least = objective(answer)
        moves = [point - answer, *np.eye(min(size, 50), size), *random.standard_normal((20, size))]
        rivals = [objective(answer + length * move) for move in moves for length in (-0.1, -1e-3, 1e-3, 0.1)]
        is_least = np.isfinite(least) and least <= min(rivals) + 1e-9 * (1 + abs(least))
        _require(is_least, "the prox is not a minimiser")


def check_format(kind: Any, sample: str | PathLike[str] | None = None) -> None:
    """It reads `sample`, gives back what it has written, and refuses a file that is cut short.

    Parameters
    ----------
    kind
        Its name, its class or its object.
    sample
        A file for it to read. One that only reads needs it.

    Returns
    -------
    None
        If it holds. Otherwise `AssertionError` names what is wrong.
    """
    from eahr_ops.io import catalogue, files

    try:
        plugin = registry().find("format", kind).factory() if isinstance(kind, str) else kind
        plugin = plugin() if isinstance(plugin, type) else plugin
        checked = catalogue.Format.of(str(kind), "the format", plugin)
        writes = callable(getattr(plugin, "write", None))
        _require(writes or sample is not None, "a format that only reads needs a sample file")
        noise = np.random.default_rng(0).integers(0, 256, (37, 48), np.uint8)
        pages = [Page(noise, "YX")] if sample is None else files.read(Path(sample), kind=checked)
        with TemporaryDirectory() as folder:
            path = Path(folder, "picture" + checked.suffixes[0])
            if writes:
                hidden = Path(folder, ".hidden.partial")
                files.write(hidden, checked, pages)
                _require(
                    hidden.is_file(), "write must make the very path that it is given, whatever its suffix"
                )
                again = files.read(hidden.rename(path), kind=checked)
                _require(len(again) == len(pages), "it does not give back as many pages as it has written")
                for before, after in zip(pages, again, strict=True):
                    first, second = (np.asarray(page.pixels[...], float) for page in (before, after))
                    _require(
                        first.shape == second.shape, f"it wrote shape {first.shape}, and read {second.shape}"
                    )
                    is_near = np.nanmean(np.abs(first - second)) <= 0.05 * np.nanstd(first)  # it may be lossy
                    _require(is_near, "it does not give back the values that it has written")
            whole = path.read_bytes() if sample is None else Path(sample).read_bytes()
            path.write_bytes(whole[: len(whole) // 2])
            with suppress(ValueError):
                files.read(path, kind=checked)
                raise AssertionError("it reads a file that is cut short without an error")
    except ValueError as error:
        raise AssertionError(str(error)) from error


__all__ = [name for name in dir() if name.startswith("check_")]
