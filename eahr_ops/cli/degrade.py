"""`eahr degrade`"""

from pathlib import Path
from typing import Annotated

import typer

from eahr_ops.cli import console
from eahr_ops.cli.options import PSF_HELP, Force, Seed, text


def degrade(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A sharp image.")],
    psf: Annotated[str, typer.Option("--psf", metavar="BLUR", help=f"{PSF_HELP}.")],
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE|DIR/", help="By default NAME-degraded.")
    ] = None,
    sigma: Annotated[float, text("Gaussian noise, in the file's units.", "S")] = 0.0,
    peak: Annotated[float | None, text("Poisson noise, with this many photons at white.", "N")] = None,
    impulses: Annotated[float, text("The share of salt-and-pepper pixels.", "SHARE")] = 0.0,
    boundary: Annotated[
        str, text("periodic, as in the paper, or mirror, which is like a real frame.", "KIND")
    ] = "periodic",
    depth: Annotated[str | None, text("8, 16, float32 or float64; floats are not clipped.", "TYPE")] = None,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Make test input: blur a sharp image and add seeded noise."""
    import numpy as np

    from eahr_ops.io import atomic, files, psf_files
    from eahr_ops.io.values import Coder
    from eahr_ops.pipeline.simulate import degraded

    if boundary not in ("periodic", "mirror"):
        raise ValueError(f"--boundary must be periodic or mirror; got {boundary!r}")
    target = source.with_stem(source.stem + "-degraded") if output is None else Path(output)
    if output is not None and (output.endswith("/") or target.is_dir()):
        target /= source.name
    if files.format_of(target) == "Zarr":
        raise ValueError("degrade works in memory, and writes no Zarr; write a .tif or .npy")
    atomic.check_free(target, force)
    kernel, pages, random = psf_files.from_text(psf), files.read(source), np.random.default_rng(seed)
    coders = [Coder(page, depth) for page in pages]
    files.check_holds(target, pages, [coder.dtype for coder in coders])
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
    console.say(f"{source} -> {target}")
