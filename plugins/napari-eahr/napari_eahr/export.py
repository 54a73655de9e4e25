"""The same restoration as a command, and as a script."""

import os
import re
import shlex
from pathlib import Path
from typing import Any

from napari_eahr.choices import FOUND, MICROSCOPES, Blur, Choices, Picture

_HOLD_FLOATS = (".tif", ".tiff", ".npy", ".zarr")


def unsaved(choices: Choices) -> list[str]:
    """The files that the user has yet to save, as their layers came from none."""
    return [
        _path(one)
        for one in (choices.picture, choices.blur.picture, choices.guide)
        if one and one.path is None
    ]


def as_command(choices: Choices) -> str:
    path = _path(choices.picture)
    words = ["eahr", "deblur", path, "--psf", _psf_text(choices.blur)]
    words += ["--psf-measured"] * choices.blur.is_measured
    words += [] if choices.guide is None else ["--guide", _path(choices.guide)]
    for name, value in choices.keywords.items():
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{name.replace('_', '-')}")
        else:
            words.append(f"--{name.replace('_', '-')}={_text(value)}")
    if Path(path).suffix.lower() in _HOLD_FLOATS and choices.picture.data.dtype.kind != "f":
        words.append("--depth=float32")
    return " ".join(map(_for_windows, words)) if os.name == "nt" else shlex.join(words)


def _for_windows(word: str) -> str:
    """As text for both cmd.exe and PowerShell. Each expands its own variables even within quotes."""
    if re.search(r'[`"“”„]|\$(?!\\)|%.*%', word):
        raise ValueError(f"no quoting makes {word} plain text in both Windows shells; use Copy as Python")
    if re.fullmatch(r"[\w.:=/\\-]+", word, re.ASCII):
        return word
    return '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"'  # a last backslash would hide the quote


def as_python(choices: Choices) -> str:
    keywords = "".join(f", {name}={value!r}" for name, value in choices.keywords.items())
    if choices.guide is not None:
        keywords += f", guide={_path(choices.guide)!r}"
    return (
        "import eahr_ops as eo\n\n"
        f"psf = {_psf_code(choices.blur)}\n"
        f"paths = [{_path(choices.picture)!r}]\n"
        f"results = [eo.deblur(eo.read(path).pixels, psf{keywords}) for path in paths]\n"
    )


def _path(picture: Picture) -> str:
    """Never one that reads as an option or as a PSF's name."""
    if picture.path is not None:
        return os.path.abspath(picture.path)
    name = "".join("_" if letter in "/\\" or not letter.isprintable() else letter for letter in picture.name)
    return os.path.join(".", f"{name}.tif")


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else "none" if value is None else str(value)


def _psf_text(blur: Blur) -> str:
    if blur.picture is not None:
        return _path(blur.picture)
    if blur.kind in MICROSCOPES:
        values = blur.arguments
        voxel = values.pop("voxel")
        values |= dict(zip(("dz", "dy", "dx")[-len(voxel) :], voxel, strict=True))
        return f"{blur.kind}:" + ",".join(f"{name}={value}" for name, value in values.items())
    return blur.kind if blur.kind in FOUND else f"{blur.kind}:{_text(tuple(blur.arguments.values()))}"


def _psf_code(blur: Blur) -> str:
    if blur.picture is not None:
        loaded = f"eo.psf.load({_path(blur.picture)!r})"
        return f"eo.psf.from_measurement({loaded})" if blur.is_measured else loaded
    arguments = ", ".join(f"{name}={value!r}" for name, value in blur.arguments.items())
    return repr(blur.kind) if blur.kind in FOUND else f"eo.psf.{blur.kind}({arguments})"
