"""Odd pictures with odd options, drawn from a seed. EAHR_SWEEP=FIRST,LAST runs other seeds."""

import os
import warnings

import numpy as np
import pytest
import scenes
from refusals import plainly
from scipy import ndimage

import eahr_ops as eo
from eahr_ops.hooks.stages import StageError

PRESETS = (
    "eahr eahr eahr best counts counts richardson-lucy pnp directed tv harmonic mtv dca trl2 socf bm3d-deblur"
)
FIRST, LAST = map(int, os.environ.get("EAHR_SWEEP", "0,400").split(","))


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def picture(random, shape):
    grid = np.indices(shape)
    return pick(
        random,
        lambda: (
            np.resize(scenes.blurred(scenes.gray(*shape[-2:])), shape) if len(shape) > 1 else grid[0] / 50
        ),
        lambda: random.random(shape),
        lambda: np.zeros(shape),
        lambda: np.full(shape, 0.5),
        lambda: 1.0 * (random.random(shape) < pick(random, 0.002, 0.02, 0.5)),
        lambda: 1.0 * (grid[-1] > shape[-1] / 2),
        lambda: 1.0 * (grid.sum(axis=0) % 2),
        lambda: grid[-1] / shape[-1],
        lambda: random.poisson(ndimage.gaussian_filter(3e3 * (random.random(shape) < 0.01), 1) + 5) / 600,
        lambda: random.standard_cauchy(shape),
    )()


def drawn(seed):
    random = np.random.default_rng(seed)
    plane = tuple(pick(random, 1, 2, 5, 8, 9, 16, 27, 27, 33, 33, 40, 40, 53) for _ in range(2))
    shape, axis = pick(
        random,
        *[(plane, None)] * 4,
        (plane[1:], None),
        ((*plane, 3), -1),
        ((*plane, 4), -1),
        ((2, *plane), 0),
        ((5, *plane), None),
    )
    values = (
        picture(random, shape) if axis != -1 else np.moveaxis(picture(random, (shape[-1], *plane)), 0, -1)
    )
    dtype = np.dtype(pick(random, "f8", "f4", "f4", "f2", "u1", "u2", "i2", "i8", "?", ">f4"))
    if dtype.kind == "f":
        values = values.clip(-1e3, 1e3) * (
            pick(random, 1, 1, -1, 1e-20, 1e20, 255) if dtype.itemsize > 2 else 1
        )
        values = values + pick(random, 0, 0, 0, 1e3)
        values[random.random(shape) < pick(random, 0, 0, 0, 0.05, 0.95)] = pick(random, np.nan, np.inf)
    else:
        values = values.clip(0, 1) * pick(random, 1, 3, 255)
    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    psf = pick(
        random, "disk:1", "gaussian:5,1", "motion:4,30", "average:2", "average:1", scenes.PSF, "auto", "stars"
    )
    if len(shape) == 1:
        psf = pick(random, [1], [1, 2, 1], [3, 1])
    elif shape[0] == 5 and axis is None and len(shape) == 3:
        psf = pick(random, psf, "gaussian:3,1,1,1", "beads")
    elif random.random() < 0.08:
        psf = eo.psf.field([[eo.psf.gaussian(5, 0.6), eo.psf.gaussian(5, 1.2)]])
    offered = {
        "sigma": pick(random, 0, 1e-9 * peak, 0.02 * peak, 50 * peak),
        "strength": pick(random, 1e-3, 0.3, 1e3),
        "noise": pick(random, "poisson", "impulse"),
        "boundary": pick(random, "periodic", "unknown"),
        "bounds": pick(random, (0, None), (None, 0), (0.4 * peak, 0.5 * peak), (2 * peak, None)),
        "mask": random.random(shape) < pick(random, 0.1, 0.97),
        "linear": pick(random, True, False),
        "defects": False,
        "resolution": pick(random, 0, 1, 3),
        "data_range": pick(random, 1e-3 * peak, 1e3 * peak),
        "gain": pick(random, 1e-3, 1, 1e3) / peak,
        "background": pick(random, 0, -peak, 2 * peak),
        "variance": peak**2 * pick(random, 1e-12, 1e-3, 1e3) * random.random(shape),
        "guide": picture(random, shape),
    }
    options = {name: value for name, value in offered.items() if random.random() < 0.11}
    return (
        values.astype(dtype),
        psf,
        {"preset": pick(random, *PRESETS.split()), "channel_axis": axis, **options},
    )


@pytest.mark.parametrize(
    "first", [pytest.param(at, marks=[pytest.mark.slow] * (at >= 100)) for at in range(FIRST, LAST, 20)]
)
def test_a_call_gives_a_picture_or_names_a_mistake(first):
    faults = []
    for seed in range(first, first + 20):
        try:
            restore(*drawn(seed))
        except Exception as error:
            faults.append(f"seed {seed}: {type(error).__name__}: {error}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("seed", [98, 108, 303, 785, 859, 940, 956, 1822, 2923])
def test_a_seed_that_has_found_a_fault(seed):
    """Bounds beyond the data, ringing, and pictures of nothing but impulses."""
    restore(*drawn(seed))


def restore(image, psf, options):
    def call():
        try:
            return eo.deblur(image, psf, workers=1, **options)
        except StageError as error:  # our own stages have no excuse
            raise AssertionError(error) from error

    # NumPy's warnings of overflow and NaN count as errors.
    with eo.collected_warnings(), warnings.catch_warnings(action="error", category=RuntimeWarning):
        if (result := plainly(call)) is not None:
            assert result.image.shape == image.shape
            is_bad = ~np.isfinite(result.image)
            if image.shape[2:] == (4,):  # alpha is copied as it is
                is_bad[..., 3] &= np.isfinite(image[..., 3])
            if "blur" in result.checks:  # a picture that is returned as it was keeps its pixels
                is_bad &= np.isfinite(image)
            assert not is_bad.any(), "not finite"
            assert result.summary and np.isfinite(result.sigma)
