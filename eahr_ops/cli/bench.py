"""`eahr bench`"""

from pathlib import Path
from typing import Annotated

import typer

from eahr_ops.cli import console
from eahr_ops.cli.options import PSF_HELP, Force, Seed, Workers, text

_SHEET_ROWS = 24


def bench(
    images: Annotated[
        list[Path], typer.Argument(metavar="IMAGES...", help="Sharp images, or folders of them.")
    ],
    psf: Annotated[list[str] | None, text(f"{PSF_HELP}; or a folder of files. Repeatable.", "BLUR")] = None,
    sigma: Annotated[
        list[float] | None, text("Noise in gray levels of 255; 5 by default. Repeatable.", "S")
    ] = None,
    preset: Annotated[list[str] | None, text("eahr by default. Repeatable.", "NAME")] = None,
    preprocessor: Annotated[list[str] | None, text("Repeatable.", "NAME")] = None,
    edge_detector: Annotated[list[str] | None, text("Repeatable.", "NAME")] = None,
    weight_rule: Annotated[list[str] | None, text("Repeatable.", "NAME")] = None,
    boundary: Annotated[
        str, text("periodic, as in the paper, or unknown: a frame cut from the scene.", "KIND")
    ] = "periodic",
    estimate_sigma: Annotated[
        bool, typer.Option("--estimate-sigma", help="Do not tell the methods σ.")
    ] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="For results.csv and sheet.png.")
    ] = Path("eahr-bench"),
    seed: Seed = 0,
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Degrade sharp images, restore them with every combination of presets and stages, and score them."""
    from eahr_ops._compute import threads
    from eahr_ops.io import atomic, bench_files, figures
    from eahr_ops.pipeline import trials

    for name in ("results.csv", "sheet.png"):
        atomic.check_free(output / name, force)
    methods = trials.methods(preset or ["eahr"], preprocessor, edge_detector, weight_rule)
    pictures, psfs = bench_files.read_pictures(images), bench_files.read_psfs(psf or ["gaussian:9,5"])
    levels = list(dict.fromkeys(sigma or [5.0]))
    total = len(pictures) * len(psfs) * len(levels)
    scores, rows = [], []
    with threads.limit(workers), console.progress("Benchmarking", total) as advance:
        cases = trials.run(
            pictures, psfs, levels, methods, boundary=boundary, tell_sigma=not estimate_sigma, seed=seed
        )
        for number, case in enumerate(cases):
            scores += case.scores
            if number % -(-total // _SHEET_ROWS) == 0:
                rows.append(case.crops())
            advance(number + 1)
    bench_files.write_scores(output / "results.csv", scores, force)
    figures.sheet(output / "sheet.png", rows, force)
    console.table(
        ["blur", "sigma", "method", "PSNR (dB)", "SSIM", "SSIM (paper's)", "seconds"], trials.means(scores)
    )
    console.say(
        f"Means over {len(pictures)} images. Wrote {output / 'results.csv'} and {output / 'sheet.png'}"
    )
