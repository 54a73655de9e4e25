"""`eahr deblur`"""

from pathlib import Path
from typing import Annotated

import typer

from eahr_ops.cli.help import BLUR, INPUT, LARGE, MAIN, MODEL, NOISE, OUTPUT
from eahr_ops.cli.options import PSF_HELP, Force, Json, Workers, option, switch

EXAMPLES = (
    "eahr deblur photo.png --psf disk:4 -o sharp.png",
    "eahr deblur shaken.png --psf auto --preset best",
    "eahr deblur photos/ --psf motion:15,30 --strength 0.5 -o restored/",
)


def deblur(
    context: typer.Context,
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Image files, Zarr stores or folders.")
    ],
    psf: Annotated[
        list[str] | None,
        option(
            MAIN,
            "BLUR",
            f"{PSF_HELP}; auto, to estimate it; soft, for a slightly soft photograph; stars or beads. "
            "`eahr psf --help` has more. Repeat it for each channel, or each merged frame.",
            "--psf",
        ),
    ] = None,
    output: Annotated[
        str | None,
        option(MAIN, "FILE|DIR/", "By default NAME-deblurred, beside the input.", "--output", "-o"),
    ] = None,
    strength: Annotated[float, option(MAIN, "X", "Above 1 is sharper, below 1 smoother.")] = 1.0,
    grain: Annotated[
        float | None,
        option(
            MAIN, "X", "How much of the input's grain and faint detail to keep; up to 1 for a photograph."
        ),
    ] = None,
    preset: Annotated[
        str,
        option(
            MAIN, "NAME", "eahr, best, counts, ...; `eahr plugins` lists all. NAME:KEY=VALUE sets options."
        ),
    ] = "eahr",
    settings: Annotated[
        Path | None,
        option(INPUT, "FILE", "Take the options from an earlier output, or from a settings file."),
    ] = None,
    psf_measured: Annotated[
        bool, switch(BLUR, "--psf-measured", "The PSF file is a raw bead or star.")
    ] = False,
    psf_size: Annotated[
        int | None, option(BLUR, "N", "The largest width of an estimated or measured PSF.")
    ] = None,
    psf_spacing: Annotated[
        str | None, option(BLUR, "Z,Y,X", "The PSF file's steps, in the image's unit or else its pixels.")
    ] = None,
    psf_estimator: Annotated[str | None, option(BLUR, "NAME", "The estimator for --psf auto.")] = None,
    psf_region: Annotated[
        str | None,
        option(BLUR, "X,Y,W,H", "Where --psf auto estimates, or a lamp's trail; what --merge holds still."),
    ] = None,
    boundary: Annotated[str, option(BLUR, "KIND", "auto, periodic or unknown.")] = "auto",
    linear: Annotated[
        bool | None,
        switch(
            BLUR,
            "--linear/--no-linear",
            "Whether to undo the sRGB curve first; by default the picture decides.",
        ),
    ] = None,
    sigma: Annotated[
        float | None, option(NOISE, "S", "Noise level in the file's units; estimated by default.")
    ] = None,
    noise: Annotated[str, option(NOISE, "KIND", "gaussian, poisson or impulse.")] = "gaussian",
    noise_estimator: Annotated[
        str | None, option(NOISE, "NAME", "The stage that measures the noise.")
    ] = None,
    gain: Annotated[
        float | None, option(NOISE, "E", "Electrons a count; from the header or measured by default.")
    ] = None,
    read_noise: Annotated[float | None, option(NOISE, "E", "In electrons; likewise.")] = None,
    background: Annotated[
        str | None, option(NOISE, "LEVEL|FILE", "The empty sky, or a map of it; measured by default.")
    ] = None,
    variance: Annotated[
        Path | None,
        option(NOISE, "FILE", "Each pixel's variance; by default from a FITS ERR, VAR or WHT extension."),
    ] = None,
    mask: Annotated[
        Path | None, option(NOISE, "FILE", "An image that is not zero at the pixels to ignore.")
    ] = None,
    defects: Annotated[
        bool,
        switch(
            NOISE,
            "--defects/--no-defects",
            "Whether to look for hot pixels, dead lines, fill and overlays; on by default.",
        ),
    ] = True,
    defect_finder: Annotated[str | None, option(NOISE, "NAME", "The stage that looks for them.")] = None,
    resolution: Annotated[
        str | None,
        option(MODEL, "FWHM", "The width of a restored point in pixels, or Z,Y,X; counts chooses one."),
    ] = None,
    preprocessor: Annotated[
        str | None, option(MODEL, "NAME", "In place of the preset's own; none turns it off.")
    ] = None,
    edge_detector: Annotated[str | None, option(MODEL, "NAME", "In place of the preset's own.")] = None,
    weight_rule: Annotated[str | None, option(MODEL, "NAME", "In place of the preset's own.")] = None,
    guide: Annotated[
        Path | None,
        option(MODEL, "FILE", "A sharp picture of the same scene, on the same grid or a finer one."),
    ] = None,
    guide_channel: Annotated[
        int | None, option(MODEL, "N", "The input's channel, from 0, that is sharp and guides the others.")
    ] = None,
    guide_detail: Annotated[
        bool,
        switch(
            MODEL,
            "--guide-detail/--no-guide-detail",
            "Whether the guide hands on its fine detail, or only shows the edges; on by default.",
        ),
    ] = True,
    bounds: Annotated[
        str | None, option(MODEL, "LOW,HIGH", "Keep the result within these; '0,' means not negative.")
    ] = None,
    data_range: Annotated[
        str | None, option(INPUT, "SPAN|LOW,HIGH", "Full contrast; measured by default.")
    ] = None,
    channel_axis: Annotated[
        str, option(INPUT, "AXIS", "For bare arrays: the channels' axis, or none.")
    ] = "auto",
    spacing: Annotated[
        str | None, option(INPUT, "Z,Y,X", "Voxel size; read from the file by default.")
    ] = None,
    stack: Annotated[
        bool, switch(INPUT, "--stack/--no-stack", "Whether to join numbered files into one volume or series.")
    ] = False,
    merge: Annotated[
        bool, switch(INPUT, "--merge/--no-merge", "Whether to make one picture of the files, or of a series.")
    ] = False,
    frames: Annotated[
        str | None, option(INPUT, "START:STOP", "Only these of a video or series, from 0.")
    ] = None,
    depth: Annotated[
        str | None, option(OUTPUT, "TYPE", "8, 16, float32 or float64; the input's by default.")
    ] = None,
    save_psf: Annotated[Path | None, option(OUTPUT, "FILE", "Write the PSF that was used.")] = None,
    save_candidate: Annotated[
        Path | None, option(OUTPUT, "FILE", "Write the best PSF of --psf auto, even if it was turned down.")
    ] = None,
    save_settings: Annotated[
        Path | None, option(OUTPUT, "FILE", "Write the options as JSON, for --settings.")
    ] = None,
    figure: Annotated[
        Path | None, option(OUTPUT, "FILE", "Draw input, result, failed checks, edges, PSF and convergence.")
    ] = None,
    as_json: Json = False,
    verbose: Annotated[bool, switch(OUTPUT, "--verbose", "Say what was decided and checked.")] = False,
    strict: Annotated[
        bool, switch(OUTPUT, "--strict", "Write no result that fails a check, and exit with 1.")
    ] = False,
    progress: Annotated[
        bool | None,
        switch(OUTPUT, "--progress/--no-progress", "Whether to show a bar; by default on a terminal."),
    ] = None,
    force: Force = False,
    workers: Workers = None,
    device: Annotated[
        str | None, option(LARGE, "NAME", "Solve on this PyTorch device, such as cuda.")
    ] = None,
    max_memory: Annotated[
        str | None, option(LARGE, "SIZE", "A limit on the working memory, such as 2GB.")
    ] = None,
    max_pixels: Annotated[
        int | None, option(LARGE, "N", "Refuse larger files: 500 million, or 200 billion if streamed.", min=1)
    ] = None,
    scheduler: Annotated[
        str | None, option(LARGE, "ADDRESS", "Run on this dask.distributed cluster.")
    ] = None,
) -> None:
    """Restore images. Each output keeps its input's depth and metadata."""
    options = dict(locals())
    from eahr_ops.cli import run_deblur

    run_deblur.run(options.pop("context"), options)
