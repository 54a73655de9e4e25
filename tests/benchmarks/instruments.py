"""Real frames from telescopes and a confocal microscope, against scikit-image's Richardson-Lucy."""

import numpy as np
import tifffile
from common import data, main, table
from scipy import ndimage
from skimage import restoration

import eahr_ops as eo

ITERATIONS = (2, 3, 5, 7, 10, 15, 20, 30, 50)
M51_STARS = (30, 23), (88, 147), (131, 146), (173, 203)


def _read(name):
    return tifffile.imread(data(f"instruments/{name}.tif")).astype(float)


def _gaussian(fwhm):
    return eo.psf.gaussian(int(3.4 * fwhm) | 1, fwhm / 2.355)


def _lucy(frame, psf, count):
    """On the mirrored frame, with its darkest value taken off: a sky that is left in slows it down."""
    margin, least = max(psf.shape), frame.min()
    padded = np.pad(frame - least, margin, "symmetric")
    restored = restoration.richardson_lucy(padded, psf / psf.sum(), count, clip=False)
    return restored[margin:-margin, margin:-margin] + least


def _against_sted(image, frame):
    """In dB, after a linear fit."""
    likeness = np.corrcoef(image[8:-8, 8:-8].ravel(), _read("synapses_sted")[8:-8, 8:-8].ravel())[0, 1]
    return (-10 * np.log10(1 - likeness**2),)


def _moats(image, frame):
    """At the worst of four stars: the disc's lower quartile beside it, over the disc; and its peak's gain."""
    found = []
    for place in M51_STARS:
        apart = np.hypot(*(np.indices(frame.shape).T - place).T)
        disc = np.median(frame[(apart > 7) & (apart < 11)])
        gain = (image[apart < 3].max() - disc) / (frame[apart < 3].max() - disc)
        found.append((np.quantile(image[(apart > 2) & (apart < 6)], 0.25) / disc, gain))
    return np.min(found, axis=0)


def _grains(image, frame):
    """The peaks over 65 times the sky's noise, and the gain of the highest."""
    return np.sum((image == ndimage.maximum_filter(image, 3)) & (image > 0.1)), image.max() / frame.max()


def _added_light(image, frame):
    """The most that a mean of 31 × 31 pixels gains. Its noise is about 30."""
    return (round(ndimage.uniform_filter(image - frame, 31)[20:-20, 20:-20].max()),)


def frames():
    cases = [
        (_read("synapses"), _gaussian(3), _against_sted),
        (_read("m51"), _read("m51_psf"), _moats),
        (_read("hubble"), _read("hubble_psf"), _grains),
        (_read("horsehead"), _gaussian(3), _added_light),
    ]
    methods = {"the frame itself": lambda frame, psf: frame}
    for width in (None, 0, 1.5, 2):
        methods["counts" + f", resolution={width}" * (width is not None)] = lambda frame, psf, width=width: (
            eo.deblur(frame, psf, preset="counts", resolution=width).image
        )
    for count in ITERATIONS:
        methods[f"Richardson-Lucy, {count}"] = lambda frame, psf, count=count: _lucy(frame, psf, count)
    rows = [
        [name, *(one for frame, psf, figures in cases for one in figures(method(frame, psf), frame))]
        for name, method in methods.items()
    ]
    names = [
        "STED, dB",
        "M51, disc",
        "M51, peak gain",
        "Hubble, peaks",
        "Hubble, peak gain",
        "Horsehead, added",
    ]
    table(["method", *names], rows)


if __name__ == "__main__":
    main(frames)
