"""`eahr bench`"""

import math
from pathlib import Path
from typing import Annotated

import typer

from eahr_ops.cli import console
from eahr_ops.cli.help import BLUR, MAIN, MODEL, NOISE
from eahr_ops.cli.options import PSF_HELP, Force, Seed, Workers, option, switch

_SHEET_ROWS = 24

EXAMPLES = (
    "eahr bench photos/",
    "eahr bench photos/ --psf disk:3 --preset eahr --preset tv -o presets/",
    "eahr bench photo.png --preset directed --edge-detector tensor -o edges/",
)


def bench(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGES...", help="Sharp images, or folders of them.")
    ],
    psf: Annotated[
        list[str] | None, option(MAIN, "BLUR", f"{PSF_HELP}; or a folder of files. Repeatable.")
    ] = None,
    sigma: Annotated[
        list[float] | None, option(MAIN, "S", "Noise in gray levels of 255; 5 by default. Repeatable.")
    ] = None,
    preset: Annotated[list[str] | None, option(MAIN, "NAME", "eahr by default. Repeatable.")] = None,
    output: Annotated[
        Path, option(MAIN, "DIR", "For results.csv, sheet.png and edges.png.", "--output", "-o")
    ] = Path("eahr-bench"),
    boundary: Annotated[
        str, option(BLUR, "KIND", "periodic, as in the paper, or unknown: a frame cut from the scene.")
    ] = "periodic",
    estimate_sigma: Annotated[bool, switch(NOISE, "--estimate-sigma", "Do not tell the methods σ.")] = False,
    seed: Seed = 0,
    preprocessor: Annotated[list[str] | None, option(MODEL, "NAME", "A denoiser to try. Repeatable.")] = None,
    edge_detector: Annotated[
        list[str] | None,
        option(MODEL, "NAME", "A detector to try, between no edges and the true ones. Repeatable."),
    ] = None,
    weight_rule: Annotated[list[str] | None, option(MODEL, "NAME", "A rule to try. Repeatable.")] = None,
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Degrade sharp images, restore them with every combination of presets and stages, and score them."""
    from eahr_ops._compute import threads
    from eahr_ops.cli.lab import bench_files, figures, trials
    from eahr_ops.io import atomic

    written = [output / name for name in ("results.csv", "sheet.png", "edges.png")[: 2 + bool(edge_detector)]]
    for path in written:
        atomic.check_free(path, force)
    methods = trials.methods(preset or ["eahr"], preprocessor, edge_detector, weight_rule)
    pictures, psfs = bench_files.read_pictures(images), bench_files.read_psfs(psf or ["gaussian:9,5"])
    levels = list(dict.fromkeys(sigma or [5.0]))
    total = len(pictures) * len(psfs) * len(levels)
    scores, rows, maps = [], [], []
    with threads.limit(workers), console.progress("Benchmarking", total) as advance:
        cases = trials.run(
            pictures, psfs, levels, methods, boundary=boundary, tell_sigma=not estimate_sigma, seed=seed
        )
        for number, case in enumerate(cases):
            scores += case.scores
            if number % -(-total // _SHEET_ROWS) == 0:
                rows.append(case.crops())
                maps.append(case.edge_crops())
            advance(number + 1)
    bench_files.write_scores(written[0], scores, force)
    for path, pictures_in_rows in zip(written[1:], (rows, maps), strict=False):
        figures.sheet(path, pictures_in_rows, force)
    console.table(
        ["blur", "sigma", "method", "PSNR (dB)", "SSIM", "SSIM (paper's)", "seconds"], trials.means(scores)
    )
    console.say(
        f"Means over {len(pictures)} images. Wrote {', '.join(map(str, written[:-1]))} and {written[-1]}"
    )
    if edge_detector and not preset:
        console.say("Under the default preset a detector has little say; try --preset directed.")
    if any(math.isnan(score.seconds) for score in scores):
        raise typer.Exit(1)
