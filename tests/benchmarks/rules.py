"""What each automatic rule gains where it is needed, and how often it acts on ordinary real pictures.

`python rules.py [WORD...]` weighs the rules whose names hold one of the words, or all of them. A rule is
switched off by replacing the function that holds it. It acts on a picture if the result then changes.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import data, eo, images, middle, read, table
from PIL import Image
from scipy import ndimage

from eahr_ops.calibration.defects.rows import find_lines_and_seams
from eahr_ops.calibration.noise import spectra

sys.path.append(str(Path(__file__).parents[1]))
import conditions
import scenes

MILD = eo.psf.gaussian(7, 0.9)
BLURS = eo.psf.disk(3), eo.psf.motion(13, 30), eo.psf.gaussian(13, 1.8)
WHITE_NOISE = conditions.NOISE["white, σ = 2"]


class Case(NamedTuple):
    image: np.ndarray
    psf: object
    score: Callable = None  # of the restored picture, in dB


def stored(path):
    return np.asarray(Image.open(path))


@cache
def ordinary():
    """Crops of real photographs that have no fault, under a mild PSF."""
    folders = ("everyday/crops/*.png", "everyday/*.png", "everyday/burst/[05].png", "camera-noise/*_real.png")
    folders += ("photographs/*.jpg", "field/tower*.png", "field/stall*.png")
    pictures = [stored(path) for pattern in folders for path in sorted(data("").glob(pattern))]
    corners = (np.s_[:160, :160], np.s_[-160:, -160:])
    crops = [picture[corner] for picture in pictures for corner in corners[: 1 + (picture.shape[1] > 160)]]
    crops += [middle(picture, 160) for picture in pictures if picture.shape[1] > 320]
    return [Case(crop, MILD) for crop in crops]


@cache
def shaken():
    """Real shots for `auto`, from a camera that hardly turned."""
    paths = [data(f"camera-shake/im{1 + number % 2}_kernel{number}.png") for number in range(1, 9)]
    return [Case(stored(path), "auto") for path in paths]


def found_blurs():
    return [Case(case.image, "soft") for case in ordinary()[:12]]


@cache
def star_frames():
    import tifffile

    names = ("m51", "m67", "horsehead", "lens", "lens_other")
    return [Case(tifffile.imread(data(f"instruments/{name}.tif")), "stars") for name in names]


def _psnr(shot, white, result):
    """As an 8-bit file would hold the result, if the picture came in one."""
    if white == 1:
        return shot.psnr(result)
    return shot._replace(sharp=shot.sharp.clip(0, 1)).psnr((result / white).clip(0, 1))


def simulated(*kinds, is_colour=False, as_bytes=False):
    """Eight scenes of `tuning/` under each of these conditions."""

    def cases():
        pictures = [picture for picture in images("tuning").values() if picture.ndim == 3 or not is_colour]
        for number, picture in enumerate(pictures[:: len(pictures) // 8 or 1][:8]):
            for condition in kinds:
                shot = condition(middle(picture, 224), BLURS[number % 3])
                image, white = (scenes.as_bytes(shot.image), 255) if as_bytes else (shot.image, 1)
                yield Case(image, shot.psf, partial(_psnr, shot, white))

    return cases


def with_gains(gains_of):
    def condition(scene, psf):
        shot = WHITE_NOISE(scene, psf)
        gains = gains_of(*np.indices(shot.image.shape[:2]))[(..., *[None] * (scene.ndim - 2))]
        return shot._replace(sharp=shot.sharp * gains, image=shot.image * gains)

    return condition


dim_rim = with_gains(lambda rows, columns: np.where((rows < 4) | (columns < 6), 0.7, 1))
mosaic = with_gains(lambda rows, columns: 1 - 0.15 * (rows < 90) + 0.1 * (columns < 70))


def wrapped(scene, psf):
    blurred = scenes.blurred(scene, psf, 2 / 255, "wrap")
    return conditions.Shot(scene, blurred, psf)


def at_night(scene, psf):
    light = 0.3 * conditions.decoded(scene)
    for row, column in np.random.default_rng(0).integers(30, 190, (8, 2)):
        light[row : row + 4, column : column + 4] = 40
    blurred = conditions.encoded(conditions.blur(light, psf))
    image = conditions.jpeg(blurred + conditions.grain(blurred, 1), 90)
    return conditions.Shot(conditions.frame(conditions.encoded(light)), image, psf)


def flux_score(places, fluxes, result):
    return -10 * np.log10(np.mean((scenes.aperture_fluxes(result, places, 4) / fluxes - 1) ** 2))


def faint_stars():
    """The score is that of their flux."""
    places, psf = np.mgrid[20:200:24, 20:200:24].reshape(2, -1).T, eo.psf.moffat(3)
    for seed in range(4):
        random, stars = np.random.default_rng(seed), np.zeros((210, 210))
        stars[tuple(places.T)] = fluxes = np.geomspace(500, 2e4 * 2**seed, len(places))
        frame = random.poisson(ndimage.convolve(stars, psf) + 200)
        yield Case(
            frame, psf, lambda result, fluxes=fluxes: flux_score(places[:20], fluxes[:20], result - 200)
        )


def with_soft_corners():
    """The score is that of the outer stars' flux."""
    for seed in range(4):
        frame, places, fluxes, radii = scenes.star_field(0.5, seed)
        yield Case(frame, "stars", partial(flux_score, places[radii > 0.7], fluxes[radii > 0.7]))


def with_sharp_twins(*names):
    def cases():
        for name in names:
            sharp = read(data(f"{name}_sharp.png"))

            def score(result, sharp=sharp):
                return scenes.psnr(*eo.metrics.aligned(sharp, result.clip(0, 255) / 255))

            yield Case(stored(data(f"{name}.png")), "auto", score)

    return cases


def fine_colour():
    """The score is that of the colour's finest detail."""
    shot, sharp = stored(data("field/tower.png")), read(data("field/tower_sharp.png"))

    def score(result):
        error = np.subtract(*eo.metrics.aligned(sharp, result / 255))
        colour = error - error.mean(axis=2, keepdims=True)
        return -10 * np.log10(np.mean((colour - ndimage.gaussian_filter(colour, (6, 6, 0))) ** 2))

    yield Case(shot, "auto", score)


class Rule(NamedTuple):
    replacements: dict  # by their names under `eahr_ops`
    needed_for: Callable
    ordinary: Callable = ordinary


def nothing(plane, *_, **__):
    return np.zeros(plane.shape, bool)


def only(kind):
    """`find_lines_and_seams`, with the other kind never found."""

    def find(plane, *arguments):
        found = list(find_lines_and_seams(plane, *arguments))
        found[kind == "lines"] = nothing(plane)
        return found

    return {"calibration.defects.find.find_lines_and_seams": find}


def with_exact_psf(cells, channel, flat, sigma, is_exact):
    with mock.patch.dict(spectra._LEAST_GAIN):
        del spectra._LEAST_GAIN["misfit"]
        return spectra.fit_spectra(cells, channel, flat, sigma, is_exact)


NO_STRETCH = {"calibration.noise.estimate.likeliest_psf_error": lambda *_: None}
WRONG_PSFS = simulated(
    *conditions.MISFIT.values(),
    conditions.wrong_psf(lambda psf: ndimage.rotate(psf, 12, reshape=False, order=1)),
)
RULES = {
    "hot pixels": Rule(
        {"calibration.defects.find.outliers": nothing},
        simulated(conditions.DEFECTS["hot pixels and a cosmic ray"]),
    ),
    "bad lines": Rule(only("seams"), simulated(conditions.DEFECTS["dead row and column"])),
    "fill and overlays": Rule(
        {"calibration.defects.find.find_overlays": lambda planes, *_: nothing(planes[0])},
        simulated(conditions.DEFECTS["letterbox and scale bar"]),
    ),
    "rims and seams": Rule(only("lines"), simulated(dim_rim, mosaic)),
    "banding": Rule(
        {"calibration.defects.rows.banded_axes": lambda *_: ()}, simulated(conditions.NOISE["banded"])
    ),
    "periodic borders": Rule(
        {"calibration.cleaning.find_boundary": lambda *_: "unknown"}, simulated(wrapped)
    ),
    "linear light": Rule(
        {"calibration.gamma._tested": lambda *_: eo.Decision(False, "off")},
        simulated(*conditions.GAMMA.values(), as_bytes=True),
    ),
    "holding back for a wrong PSF": Rule(
        NO_STRETCH | {"calibration.noise.estimate.fit_spectra": with_exact_psf}, WRONG_PSFS
    ),
    "of that, the fit of its size and angle": Rule(NO_STRETCH, WRONG_PSFS),
    "fringes": Rule(
        {"pipeline.tile.solve.without_fringes": lambda image, _: image}, fine_colour, found_blurs
    ),
    "highlights": Rule(
        {"pipeline.tile.solve.without_halos": lambda preset, observation, **_: preset(observation)},
        simulated(at_night, as_bytes=True),
    ),
    "the hand-over to `counts`": Rule(
        {
            "calibration.calibrate.Calibration.needs_counts": False,
            "calibration.photons.counting.share_in_points": lambda *_: 0,
        },
        faint_stars,
    ),
    "the search for a field of stars": Rule(
        {"calibration.blind.stars.field_of_points": lambda *_: None}, with_soft_corners, star_frames
    ),
    "the search for a field of shake": Rule(
        {"pipeline.find_psf.varying": lambda *_: None},
        with_sharp_twins("field/stall", "kohler/1_2", "kohler/1_6", "kohler/1_12"),
        shaken,
    ),
}


def restored(case, replacements):
    with ExitStack() as stack:
        for name, function in replacements.items():
            stack.enter_context(mock.patch(f"eahr_ops.{name}", function))
        try:
            return eo.deblur(case.image, case.psf, workers=1).image
        except ValueError:  # a picture that is refused stays as it is
            return case.image


def weighed(name):
    replacements, needed_for, ordinary = RULES[name]
    gains = [
        case.score(restored(case, {})) - case.score(restored(case, replacements)) for case in needed_for()
    ]
    acts = [not np.array_equal(restored(case, {}), restored(case, replacements)) for case in ordinary()]
    return [name, np.mean(gains), min(gains), f"{sum(acts)} of {len(acts)}"]


def report():
    warnings.simplefilter("ignore")
    names = [name for name in RULES if any(word in name for word in sys.argv[1:] or [""])]
    with ProcessPoolExecutor() as pool:
        table(["rule", "mean gain", "least gain", "acts on ordinary pictures"], pool.map(weighed, names))


if __name__ == "__main__":
    report()
