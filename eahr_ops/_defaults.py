"""The default plugin set. It registers through the same hooks as any other."""

from eahr_ops.builtin import detectors, network_detector, preprocessors, weight_rules
from eahr_ops.builtin.presets import (
    best,
    bm3d_deblur,
    comparators,
    counts,
    directed,
    eahr,
    learned,
    pnp,
    richardson_lucy,
)
from eahr_ops.calibration.blind.proposals import SharpEdges
from eahr_ops.calibration.defects import find
from eahr_ops.calibration.noise import estimate
from eahr_ops.hooks.specs import Factories, hookimpl
from eahr_ops.io.formats import plugin
from eahr_ops.psf import named


@hookimpl
def eahr_presets() -> Factories:
    return {
        "eahr": eahr.EAHR,
        "learned": learned.Learned,
        "best": best.Best,
        "directed": directed.Directed,
        "pnp": pnp.PlugAndPlay,
        "paper": eahr.Paper,
        "counts": counts.Counts,
        "richardson-lucy": richardson_lucy.RichardsonLucy,
        "tv": comparators.TotalVariation,
        "harmonic": comparators.Harmonic,
        "mtv": comparators.MultiscaleTV,
        "dca": comparators.DifferenceOfConvex,
        "trl2": comparators.TruncatedL2,
        "socf": comparators.SharpenedFramelet,
        "bm3d-deblur": bm3d_deblur.BM3DDeblur,
    }


@hookimpl
def eahr_preprocessors() -> Factories:
    return {
        "bm3d": preprocessors.CompiledBM3D,
        "bm3d-tampere": preprocessors.TampereBM3D,
        "none": preprocessors.Unchanged,
    }


@hookimpl
def eahr_edge_detectors() -> Factories:
    return {
        "gradient": detectors.SmoothedGradient,
        "tensor": detectors.StructureTensor,
        "nonlocal": detectors.NonLocal,
        "learned": network_detector.NetworkDetector,
    }


@hookimpl
def eahr_weight_rules() -> Factories:
    return {
        "binary": weight_rules.Binary,
        "prose": weight_rules.Prose,
        "continuous": weight_rules.Continuous,
        "directed": weight_rules.InverseSlope,
        "constant": weight_rules.Constant,
    }


@hookimpl
def eahr_psf_estimators() -> Factories:
    return {"edges": SharpEdges}


@hookimpl
def eahr_noise_estimators() -> Factories:
    return {"spectrum": estimate.NoiseSpectrum, "white": estimate.WhiteNoise}


@hookimpl
def eahr_defect_finders() -> Factories:
    return {"too-sharp": find.TooSharp, "impulses": find.Impulses, "none": find.NoDefects}


@hookimpl
def eahr_psf_shapes() -> Factories:
    return {**named.FORMULAS, "widefield": named.Widefield, "confocal": named.Confocal}


@hookimpl
def eahr_formats() -> Factories:
    return {
        "png": plugin.Png,
        "jpeg": plugin.Jpeg,
        "jfif": plugin.Jfif,
        "gif": plugin.Gif,
        "netpbm": plugin.Netpbm,
        "webp": plugin.WebP,
        "bmp": plugin.Bmp,
        "tiff": plugin.Tiff,
        "ome-tiff": plugin.OmeTiff,
        "fits": plugin.Fits,
        "fits-gz": plugin.GzippedFits,
        "fits-fz": plugin.PackedFits,
        "npy": plugin.Npy,
        "zarr": plugin.Zarr,
        "ome-zarr": plugin.OmeZarr,
    }
