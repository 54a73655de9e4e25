"""`eahr demo`"""

import itertools
from pathlib import Path
from typing import Annotated

from eahr_ops.cli import console
from eahr_ops.cli.help import MAIN
from eahr_ops.cli.options import Force, option

EXAMPLES = (
    "eahr demo",
    "eahr demo --preset tv",
    "eahr demo -o before-and-after.png",
)


def demo(
    output: Annotated[
        Path | None, option(MAIN, "FILE", "By default eahr-demo.png.", "--output", "-o")
    ] = None,
    preset: Annotated[str, option(MAIN, "NAME", "The preset to show.")] = "eahr",
    force: Force = False,
) -> None:
    """Blur a sample photograph, restore it, and write a before/after picture."""
    from skimage import data

    from eahr_ops import metrics
    from eahr_ops._api import deblur
    from eahr_ops.cli.lab import figures
    from eahr_ops.cli.lab.simulate import degraded
    from eahr_ops.psf.shapes import motion

    if output is None:  # a second demo neither fails nor replaces the first
        names = (Path(f"eahr-demo{f'-{number}' if number > 1 else ''}.png") for number in itertools.count(1))
        output = next(name for name in names if force or not name.exists())
    figures.check_writable(output, force)
    psf = motion(20, 60)
    sharp, blurred = degraded(data.astronaut() / 255, psf, sigma=3 / 255, boundary="unknown", channel_axis=-1)
    with console.progress("Restoring") as advance:
        result = deblur(blurred, psf, preset=preset, callback=lambda at: advance(at.step / (at.step + 8)))
    before, after = (metrics.psnr(sharp, image) for image in (blurred, result.image))
    panels = [(f"Blurred and noisy: {before:.1f} dB", blurred), (f"Restored: {after:.1f} dB", result.image)]
    figures.sheet(output, [panels], force, inches=5.1)
    console.say(f"PSNR {before:.2f} dB before, {after:.2f} dB after. Wrote {output}")
