"""Edge detectors and denoisers from scikit-image, as eahr-ops plugins."""

from collections.abc import Callable

import eahr_ops
from eahr_extras import denoisers, detectors


@eahr_ops.hookimpl
def eahr_edge_detectors() -> dict[str, Callable[..., object]]:
    return {
        "sobel": detectors.Sobel,
        "canny": detectors.Canny,
        "log": detectors.LaplacianOfGaussian,
        "structure-tensor": detectors.StructureTensor,
    }


@eahr_ops.hookimpl
def eahr_preprocessors() -> dict[str, Callable[..., object]]:
    return {"nl-means": denoisers.NonLocalMeans, "wavelet": denoisers.Wavelet}
