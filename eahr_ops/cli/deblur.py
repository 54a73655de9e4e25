"""`eahr deblur`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eahr_ops.cli import console
from eahr_ops.cli.help import BLUR, INPUT, LARGE, MAIN, MODEL, NOISE, OUTPUT
from eahr_ops.cli.options import PSF_HELP, Force, Json, Workers, axis, numbers, option, switch

if TYPE_CHECKING:
    from eahr_ops.jobs.restore import Outcome

EXAMPLES = (
    "eahr deblur photo.png --psf disk:4 -o sharp.png",
    "eahr deblur shaken.png --psf auto --preset best",
    "eahr deblur photos/ --psf motion:15,30 --strength 0.5 -o restored/",
)


def deblur(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Image files, Zarr stores or folders.")
    ],
    psf: Annotated[
        list[str],
        option(
            MAIN,
            "BLUR",
            f"{PSF_HELP}; auto, to estimate it; stars or beads. `eahr psf --help` has more. "
            "Repeat it for each channel.",
            "--psf",
        ),
    ],
    output: Annotated[
        str | None,
        option(MAIN, "FILE|DIR/", "By default NAME-deblurred, beside the input.", "--output", "-o"),
    ] = None,
    strength: Annotated[float, option(MAIN, "X", "Above 1 is sharper, below 1 smoother.")] = 1.0,
    preset: Annotated[
        str,
        option(
            MAIN, "NAME", "eahr, best, counts, ...; `eahr plugins` lists all. NAME:KEY=VALUE sets options."
        ),
    ] = "eahr",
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
        str | None, option(BLUR, "X,Y,W,H", "The part from which --psf auto estimates, in pixels.")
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
    depth: Annotated[
        str | None, option(OUTPUT, "TYPE", "8, 16, float32 or float64; the input's by default.")
    ] = None,
    save_psf: Annotated[Path | None, option(OUTPUT, "FILE", "Write the PSF that was used.")] = None,
    save_candidate: Annotated[
        Path | None, option(OUTPUT, "FILE", "Write the best PSF of --psf auto, even if it was turned down.")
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
    from eahr_ops.cli.batch_report import run_batch
    from eahr_ops.disk import psf_files
    from eahr_ops.hooks.shapes import FOUND_PSFS
    from eahr_ops.jobs import batch, cluster
    from eahr_ops.jobs.blur import Blur
    from eahr_ops.jobs.job import GuideFile, Job, read_background, read_mask, read_whole
    from eahr_ops.optics.noted import Note, by_channel
    from eahr_ops.pipeline.check import check_psf_options
    from eahr_ops.pipeline.options import RECIPE_OPTIONS, make_recipe

    pairs = batch.pair_up(inputs, output)
    if save_candidate is not None and psf != ["auto"]:
        raise ValueError("--save-candidate needs --psf auto")
    _check_extras(pairs, figure, [one for one in (save_psf, save_candidate) if one is not None], force)
    for name in ("data_range", "bounds", "spacing", "psf_region", "resolution"):
        options[name] = numbers(options[name], "--" + name.replace("_", "-"))
    if len(options["data_range"] or ()) == 1:
        options["data_range"] = options["data_range"][0]
    options["background"] = None if background is None else read_background(background, max_pixels)
    recipe = make_recipe(**{name: options[name] for name in RECIPE_OPTIONS})
    check_psf_options(recipe, psf[0], psf_measured or psf[0] in FOUND_PSFS)
    kernel = Blur.read(psf, psf_measured, psf_size, numbers(psf_spacing, "--psf-spacing"))

    def write_extras(source: Path, outcome: "Outcome") -> None:
        if save_psf is not None and outcome.is_written:
            if outcome.result.psfs is not None:
                console.complain(
                    f"warning: the frames have different blurs, and {save_psf} holds the middle one's"
                )
            has_channels = outcome.result.psf.ndim == outcome.psfs.ndim
            is_by_channel = has_channels and "S" not in outcome.before.known_axes
            if is_by_channel and save_psf.suffix.lower() in (".tif", ".tiff"):
                channels = by_channel(list(outcome.psfs), Note.of(outcome.result.psf))
                psf_files.write_channels(save_psf, channels, force)
            else:
                psf_files.write_psf(save_psf, outcome.result.psf, force)
        if save_candidate is not None and outcome.result.psf_candidate is not None:
            psf_files.write_psf(save_candidate, outcome.result.psf_candidate, force)
        if figure is not None:
            from eahr_ops.lab import figures

            figures.report(figure, source.name, outcome.before, outcome.after, outcome.result, force)

    with cluster.connected(scheduler) as remote:
        job = Job(
            kernel,
            recipe,
            mask=None if mask is None else read_mask(mask, max_pixels),
            variance=None if variance is None else read_whole(variance, max_pixels),
            background=None if isinstance(options["background"], float) else options["background"],
            guide=None if guide is None else GuideFile.read(guide, max_pixels),
            guide_channel=guide_channel,
            channel_axis=axis(channel_axis),
            depth=depth,
            max_memory=max_memory,
            max_pixels=max_pixels,
            force=force,
            is_strict=strict,
            workers=workers,
            cluster=remote,
        )
        failures = run_batch(pairs, job, write_extras, as_json=as_json, verbose=verbose, progress=progress)
    if failures:
        if len(pairs) > 1:
            console.complain(f"{failures} of {len(pairs)} files failed")
        raise typer.Exit(1)


def _check_extras(pairs: list[tuple[Path, Path]], figure: Path | None, psfs: list[Path], force: bool) -> None:
    from eahr_ops.disk import psf_files

    extras = [path.resolve() for path in (figure, *psfs) if path is not None]
    if extras and len(pairs) > 1:
        raise ValueError("--save-candidate, --figure and --save-psf describe one image; give one input")
    if len(set(extras)) < len(extras) or set(extras) & {path.resolve() for path in pairs[0]}:
        raise ValueError("--save-candidate, --figure and --save-psf each need a file of their own")
    for path in psfs:
        psf_files.check_writable(path, force)
    if figure is not None:
        from eahr_ops.lab import figures

        figures.check_writable(figure, force)
