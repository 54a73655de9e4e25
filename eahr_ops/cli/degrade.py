"""`eahr degrade`"""

from pathlib import Path
from typing import Annotated

import typer

from eahr_ops.cli import console
from eahr_ops.cli.help import MAIN, NOISE, OUTPUT
from eahr_ops.cli.options import PSF_HELP, Force, Seed, option

EXAMPLES = (
    "eahr degrade photo.png --psf disk:4 --sigma 2 -o blurred.png",
    "eahr degrade photo.png --psf motion:15,30 --boundary mirror",
    "eahr degrade photo.png --psf gaussian:9,2 --peak 50 -o dim.png",
)


def degrade(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A sharp image.")],
    psf: Annotated[str, option(MAIN, "BLUR", f"{PSF_HELP}.", "--psf")],
    output: Annotated[
        str | None, option(MAIN, "FILE|DIR/", "By default NAME-degraded.", "--output", "-o")
    ] = None,
    sigma: Annotated[float, option(MAIN, "S", "Gaussian noise, in the file's units.")] = 0.0,
    boundary: Annotated[
        str, option(MAIN, "KIND", "periodic, as in the paper, or mirror, which is like a real frame.")
    ] = "periodic",
    peak: Annotated[
        float | None, option(NOISE, "N", "Poisson noise, with this many photons at white.")
    ] = None,
    impulses: Annotated[float, option(NOISE, "SHARE", "The share of salt-and-pepper pixels.")] = 0.0,
    seed: Seed = 0,
    depth: Annotated[
        str | None, option(OUTPUT, "TYPE", "8, 16, float32 or float64; floats are not clipped.")
    ] = None,
    force: Force = False,
) -> None:
    """Make test input: blur a sharp image and add seeded noise."""
    import numpy as np

    from eahr_ops.cli.lab.simulate import degraded
    from eahr_ops.io import atomic, catalogue, content, files, psf_files
    from eahr_ops.io.formats.values import Coder

    if boundary not in ("periodic", "mirror"):
        raise ValueError(f"--boundary must be periodic or mirror; got {boundary!r}")
    target = source.with_name(catalogue.output_name(source, "-degraded")) if output is None else Path(output)
    if output is not None and (output.endswith("/") or target.is_dir()):
        target /= catalogue.output_name(source)
    if files.format_of(target).family == "Zarr":
        raise ValueError("degrade works in memory, and writes no Zarr; write a .tif or .npy")
    atomic.check_free(target, force)
    kernel, pages, random = psf_files.from_text(psf), files.read(source), np.random.default_rng(seed)
    coders = [Coder(page, depth) for page in pages]
    content.check_holds(target, pages, [coder.dtype for coder in coders])
    results = []
    for page, coder in zip(pages, coders, strict=True):
        _, blurred = degraded(
            page.pixels[...],
            kernel,
            sigma=sigma,
            photon=None if peak is None else page.white / peak if peak > 0 else peak,
            impulses=(impulses, page.white),
            boundary=boundary,
            channel_axis=page.channel_axis,
            alpha=page.alpha if page.axes else None,
            seed=random,
        )
        results.append(coder.page(coder.encode(blurred)))
    with atomic.replacing(target, force) as hidden:
        files.write(hidden, files.format_of(target), results)
    content.name_losses(source, target, pages)
    console.say(f"{source} -> {target}")
