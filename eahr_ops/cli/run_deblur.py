"""From the options of `eahr deblur` to a job, and to the files that go beside its output."""

import shlex
from functools import partial
from pathlib import Path
from typing import Any

import typer

from eahr_ops._warnings import warn
from eahr_ops.cli import console
from eahr_ops.cli.batch_report import run_batch
from eahr_ops.cli.options import axis, numbers, span
from eahr_ops.hooks.shapes import FOUND_PSFS
from eahr_ops.io import atomic, psf_files, settings
from eahr_ops.io.jobs import batch, cluster, maps
from eahr_ops.io.jobs.blur import GivenPsf
from eahr_ops.io.jobs.job import Job
from eahr_ops.io.jobs.journal import stamp
from eahr_ops.io.jobs.restore import Outcome
from eahr_ops.io.settings import Values, flag
from eahr_ops.pipeline.check import check_psf_options
from eahr_ops.pipeline.options import OPTION_NAMES, make_options
from eahr_ops.psf.noted import Note, by_channel

_EXTRAS = ("figure", "save_psf", "save_candidate", "save_settings")


def run(context: typer.Context, options: Values) -> None:
    given = _given(context, options)
    if "psf" not in given:
        console.complain(
            "error: Missing option '--psf'. Name the blur, as in --psf disk:4, or try --psf auto"
        )
        raise typer.Exit(2)
    options = options | given
    pairs, stacks, _ = work = batch.pair_up(
        options["inputs"], options["output"], options["stack"], options["merge"]
    )
    _check_extras(options, pairs, [path for members in stacks.values() for path in members])
    if options["frames"] and stacks:
        raise ValueError(
            "--frames is for a video or a series in one file; of several files, name those to use"
        )
    parts, record = _parts(options), settings.Record(given)
    shown = {name: options[name] for name in ("as_json", "verbose", "progress")}
    with cluster.connected(options["scheduler"]) as remote:
        job = Job(**parts, stacks=stacks, record=record, cluster=remote)
        failures = run_batch(work, job, partial(_write_extras, options), **shown)
    if options["save_settings"] is not None and failures < len(pairs):
        record.save(options["save_settings"], options["force"])
    if failures:
        if len(pairs) > 1:
            console.complain(f"{failures} of {len(pairs)} files failed")
        raise typer.Exit(1)


def _given(context: typer.Context, options: Values) -> Values:
    """The settings that were typed, over those of the file."""
    typed = {
        name: str(options[name]) if isinstance(options[name], Path) else options[name]
        for name in settings.NAMES
        if getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"
    }
    if options["settings"] is None:
        return typed
    stored = settings.read(options["settings"])
    # The options of one PSF would be refused with another.
    replaced = ("psf_",) if "psf" in typed and stored.get("psf") else ()
    taken = {
        name: value for name, value in stored.items() if name not in typed and not name.startswith(replaced)
    }
    if missing := [name for name, value in taken.items() if value is None]:
        warn(
            f"{options['settings']} was made in Python, and could not record its {', '.join(missing)}; "
            "give that too, or the result will differ"
        )
    taken = {name: _as_typed(name, value) for name, value in taken.items() if value is not None}
    words = [word for name, value in taken.items() for word in _as_words(name, value)]
    console.complain(f"From {options['settings']}: {shlex.join(words) or 'nothing'}")
    return taken | typed


def _as_typed(name: str, value: Any) -> Any:
    """In the type that its flag has."""
    parts = value if isinstance(value, list) else [value]
    if name == "psf":
        return parts
    is_text = name in (*settings.LISTS, *settings.NUMBERS_OR_TEXTS)
    return ",".join("" if part is None else str(part) for part in parts) if is_text else value


def _as_words(name: str, value: Any) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    return [
        word for part in (value if isinstance(value, list) else [value]) for word in (flag(name), str(part))
    ]


def _parts(options: Values) -> Values:
    """The fields of the `Job`."""
    psf, limit, is_measured = options["psf"], options["max_pixels"], options["psf_measured"]
    options = options | {name: numbers(options[name], flag(name)) for name in settings.LISTS}
    if len(options["data_range"] or ()) == 1:
        options["data_range"] = options["data_range"][0]
    given = {name: str(options[name]) for name in maps.NAMES if options[name] is not None}
    if "background" in given and (level := _level(given["background"])) is not None:
        options["background"] = level
        del given["background"]
    pages = {name: maps.read(name, Path(path), limit) for name, path in given.items()}
    options["background"] = maps.values_of("background", pages.get("background", options["background"]))
    options["channel_axis"] = axis(options["channel_axis"])
    resolved = make_options(**{name: options[name] for name in OPTION_NAMES if name in options})
    check_psf_options(resolved, psf[0], is_measured or psf[0] in FOUND_PSFS)
    blur = partial(
        GivenPsf.read, is_measured=is_measured, size=options["psf_size"], spacing=options["psf_spacing"]
    )
    return {
        "psf": blur(psf),
        "frame_psfs": [blur([text]) for text in psf if resolved.merge],
        "frames": span(options["frames"], "--frames"),
        "options": resolved,
        "maps": pages,
        "guide_stamp": options["guide"] and stamp(Path(options["guide"])),
        "is_strict": options["strict"],
        **{name: options[name] for name in ("depth", "max_pixels", "force", "workers")},
    }


def _level(text: str) -> float | None:
    """None for a file. A number is a level, even if a file has that name."""
    try:
        return float(text)
    except ValueError:
        if not Path(text).exists():
            raise ValueError(f"--background takes a number or a file, and {text!r} is neither") from None
    return None


def _check_extras(options: Values, pairs: list[tuple[Path, Path]], members: list[Path]) -> None:
    extras, force = {name: options[name] for name in _EXTRAS if options[name] is not None}, options["force"]
    if "save_candidate" in extras and options["psf"] != ["auto"]:
        raise ValueError("--save-candidate needs --psf auto")
    if extras.keys() - {"save_settings"} and len(pairs) > 1:
        raise ValueError("--save-candidate, --figure and --save-psf describe one image; give one input")
    paths = {path.resolve() for path in extras.values()}
    taken = (path.resolve() for path in (*members, *(path for pair in pairs for path in pair)))
    if len(paths) < len(extras) or (paths and not paths.isdisjoint(taken)):
        raise ValueError(
            "--save-candidate, --figure, --save-psf and --save-settings each need a file of their own"
        )
    for name, path in extras.items():
        if name == "figure":
            from eahr_ops.cli.lab import figures

            figures.check_writable(path, force)
        elif name != "save_settings":
            psf_files.check_writable(path, force)
        elif path.suffix.lower() == ".json":
            atomic.check_free(path, force)
        else:
            raise ValueError(f"cannot save the settings as {path}; end the name in .json")


def _write_extras(options: Values, source: Path, outcome: Outcome) -> None:
    result, force = outcome.result, options["force"]
    if (path := options["save_psf"]) is not None and outcome.is_written:
        if result.psfs is not None:
            console.complain(f"warning: the frames have different blurs, and {path} holds the middle one's")
        is_by_channel = result.psf.ndim == outcome.psfs.ndim and "S" not in outcome.page.known_axes
        if is_by_channel and path.suffix.lower() in (".tif", ".tiff"):
            psf_files.write_channels(path, by_channel(list(outcome.psfs), Note.of(result.psf)), force)
        else:
            psf_files.write_psf(path, result.psf, force)
    if options["save_candidate"] is not None and result.psf_candidate is not None:
        psf_files.write_psf(options["save_candidate"], result.psf_candidate, force)
    if options["figure"] is not None:
        from eahr_ops.cli.lab import figures

        figures.report(options["figure"], source.name, result, outcome.gain, force)
