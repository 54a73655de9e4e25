"""`eahr compare`"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from eahr_ops.cli import console
from eahr_ops.cli.help import MAIN
from eahr_ops.cli.options import Json, option, switch

EXAMPLES = (
    "eahr compare photo.png sharp.png",
    "eahr compare photo.png blurred.png sharp.png --json",
    "eahr compare photo.png sharp.png --align",
)


def compare(
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The sharp image.")],
    images: Annotated[list[Path], typer.Argument(metavar="IMAGE...", help="The files to score.")],
    align: Annotated[
        bool, switch(MAIN, "--align", "Register first, and leave out a 20-pixel border.")
    ] = False,
    data_range: Annotated[
        float | None, option(MAIN, "X", "The peak value; by default that of the reference's type.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Score images against a reference: PSNR, and SSIM in the usual and the paper's convention."""
    from eahr_ops import metrics

    truth, white = _values(reference)
    if data_range is None and white == 1 and (truth.max() > 2 or truth.max() < 0.01):
        data_range = float(truth.max() - min(truth.min(), 0)) or 1.0  # measurements have no white
    peak, rows, failed = white if data_range is None else data_range, [], False
    for path in images:
        try:
            image, own_white = _values(path)
            if white > 1 and (own_white > 1 or image.max() <= 2):  # another depth of the same picture
                image *= white / own_white
            elif white == 1 and own_white > 1 and truth.max() <= 2:
                image /= own_white
            pair = metrics.aligned(truth, image) if align else (truth, image)
            psnr = metrics.psnr(*pair, data_range=peak)
            usual, paper = (
                metrics.ssim(*pair, data_range=peak, convention=convention)
                for convention in ("usual", "paper")
            )
        except ValueError as error:
            console.complain(f"error: {path}: {console.cause_of(error)}")
            failed = True
            continue
        rows.append([path, f"{psnr:.2f}", f"{usual:.4f}", f"{paper:.4f}"])
        if as_json:
            score = psnr if math.isfinite(psnr) else None
            print(json.dumps({"image": str(path), "psnr": score, "ssim": usual, "ssim_paper": paper}))
    if rows and not as_json:
        console.table(["image", "PSNR (dB)", "SSIM", "SSIM (paper's)"], rows)
    if failed:
        raise typer.Exit(1)


def _values(path: Path) -> tuple[Any, float]:
    import numpy as np

    from eahr_ops.io import files

    pages = files.read(path)
    if len({page.pixels.shape for page in pages}) > 1:
        raise ValueError(f"the pages of {path} differ in size")
    planes = [page.colours() for page in pages]
    return (planes[0] if len(planes) == 1 else np.stack(planes)), pages[0].white
