"""`eahr psf`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from eahr_ops.cli import console
from eahr_ops.cli.help import BLUR, MAIN
from eahr_ops.cli.options import Force, option, switch

EXAMPLES = (
    "eahr psf moffat:3.2 -o psf.fits",
    "eahr psf widefield:na=1.4,wavelength=0.52,index=1.515,dz=0.2,dx=0.1 -o psf.tif --figure psf.png",
    "eahr psf beads --image beads.tif -o psf.tif",
)
_KINDS = (
    "gaussian:SIZE,STD (or a STD for each axis), motion:LENGTH,ANGLE, average:SIZE, disk:RADIUS, "
    "moffat:FWHM[,BETA], airy:RADIUS, or a file. widefield: or confocal: with na=, wavelength=, index=, dz= "
    "and dx= in micrometres, where --image does not state them; and sample_index= and depth= for a sample "
    "of another index. confocal takes pinhole= and excitation= too, which may be a two-photon laser's. "
    "stars, beads, soft or auto find it in --image."
)


def psf(
    blurs: Annotated[
        list[str], typer.Argument(metavar="BLUR...", help=f"One, or one for each channel: {_KINDS}")
    ],
    output: Annotated[
        Path | None, option(MAIN, "FILE", "A .tif, .fits, .npy, .png, .csv or .txt.", "--output", "-o")
    ] = None,
    figure: Annotated[Path | None, option(MAIN, "FILE", "Draw its sections and profiles.")] = None,
    image: Annotated[
        Path | None, option(MAIN, "FILE", "The picture whose metadata or points to use.")
    ] = None,
    measured: Annotated[bool, switch(BLUR, "--measured", "The file is a raw bead or star.")] = False,
    size: Annotated[
        int | None, option(BLUR, "N", "The largest width of one that is found or measured.", min=3)
    ] = None,
    force: Force = False,
) -> None:
    """Make a PSF, say how wide it is, and write or draw it."""
    from eahr_ops.io import psf_files
    from eahr_ops.io.jobs.blur import GivenPsf
    from eahr_ops.io.jobs.psf_of import psfs_of
    from eahr_ops.psf import kernels
    from eahr_ops.psf.noted import Note

    paths = [path.resolve() for path in (output, figure, image) if path is not None]
    if len(set(paths)) < len(paths):
        raise ValueError("--output, --figure and --image each need a file of their own")
    if output is not None:
        psf_files.check_writable(output, force)
    if figure is not None:
        from eahr_ops.cli.lab import figures, sections

        figures.check_writable(figure, force)
    channels, points = psfs_of(GivenPsf.read(blurs, measured, size), image, size)
    if output is not None:
        psf_files.write_channels(output, channels, force)
    if figure is not None:
        sections.draw(figure, channels, force)
    for number, kernel in enumerate(channels, 1):
        facts = [f"{_joined(kernel.shape)} pixels", f"{_joined(kernels.widths(kernel))} wide at half maximum"]
        for field in Note.of(kernel).fields:
            widths = list(zip(*map(kernels.widths, field.each), strict=True))
            least, most = (_joined(map(end, widths)) for end in (min, max))
            facts[-1] += f" in the middle, and {least} to {most} over the frame"
        facts += [str(points)] * bool(points)
        console.say(f"channel {number}: " * (len(channels) > 1) + ", ".join(facts))


def _joined(numbers: Any) -> str:
    return " x ".join(f"{number:.3g}" for number in numbers)
