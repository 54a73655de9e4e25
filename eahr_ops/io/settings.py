"""The options of a run, as a settings file or as the record in an output. docs/files.md gives the format."""

import codecs
import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from eahr_ops._version import __version__
from eahr_ops._warnings import collected_warnings, warn
from eahr_ops.hooks.options import suggestion
from eahr_ops.hooks.shapes import FOUND_PSFS
from eahr_ops.hooks.specs import STAGES
from eahr_ops.io import atomic, files, psf_files

VERSION = 1
_LARGEST = 2**20  # bytes
_KEYS = ("version", "release", "settings", "digests", "unrecorded", "decisions")
Values: TypeAlias = dict[str, Any]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


def _are_numbers(value: Any) -> bool:
    parts = value if isinstance(value, list) and value else [value]
    return _is_text(value) or all(part is None or _is_number(part) for part in parts)


def _are_texts(value: Any) -> bool:
    return all(map(_is_text, value if isinstance(value, list) and value else [value]))


LISTS = ("psf_spacing", "psf_region", "resolution", "bounds", "data_range", "spacing")
NUMBERS_OR_TEXTS = ("background", "channel_axis", "depth", "max_memory")
_FILES = ("psf", "mask", "variance", "guide", "background")
# Only what changes the result. Where to write, what to replace and whom to call never come from a file.
_KINDS: tuple[tuple[tuple[str, ...], Callable[[Any], bool], str], ...] = (
    (("psf",), _are_texts, "a text, or one for each channel"),
    (("preset", *STAGES, "boundary", "noise", "mask", "variance", "guide", "frames"), _is_text, "a text"),
    (("strength", "grain", "sigma", "gain", "read_noise"), _is_number, "a number"),
    (("psf_size", "guide_channel"), lambda value: type(value) is int, "a whole number"),
    (
        ("psf_measured", "linear", "defects", "guide_detail", "stack", "merge"),
        lambda value: type(value) is bool,
        "true or false",
    ),
    (NUMBERS_OR_TEXTS, lambda value: _is_text(value) or _is_number(value), "a number or a text"),
    (LISTS, _are_numbers, "a number, or a list of numbers"),
)
_TESTS = {name: (holds, wanted) for names, holds, wanted in _KINDS for name in names}
NAMES = tuple(_TESTS)


def _fits(name: str, value: Any) -> bool:
    return value is not None and name in _TESTS and _TESTS[name][0](value)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _with_files(options: Values, change: Callable[[str, str], str]) -> Values:
    """`change` gets each option's name and each of its texts that may be a file."""
    changed = dict(options)
    for name in set(_FILES) & set(options):
        if isinstance(value := options[name], list):
            changed[name] = [change(name, text) for text in value]
        elif isinstance(value, str):
            changed[name] = change(name, value)
    return changed


def _file_in(text: str) -> Path | None:
    """A PSF's name may end in an extension, as in psf.fits[2]."""
    names = () if text in FOUND_PSFS else (text, re.sub(r"\[[^][]+\]$", "", text))
    return next((Path(name) for name in names if os.path.exists(name)), None)


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


class Record:
    """The options that were given. One that is no plain value, such as an array, is only named."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = {name: value for name, value in options.items() if _fits(name, value)}
        self._unrecorded = [name for name in options if name not in self._options]
        self._files: dict[str, tuple[str, str | None]] = {}
        _with_files(self._options, self._note)

    def _note(self, name: str, text: str) -> str:
        if (name != "psf" or psf_files.names_file(text)) and (path := _file_in(text)) is not None:
            self._files[text] = os.path.realpath(text), _digest(path)
        return text

    def document(self, output: Path) -> Values:
        """Files are named from the output's folder, so that no more of a user's paths is given away."""
        digests = {}

        def relative(_: str, text: str) -> str:
            if text not in self._files:
                return text
            path, digest = self._files[text]
            with suppress(ValueError):  # on another drive
                path = os.path.relpath(path, output.parent.resolve())
            digests[path := Path(path).as_posix()] = digest
            return path

        told = {
            "settings": _with_files(self._options, relative),
            "digests": digests,
            "unrecorded": self._unrecorded,
        }
        return {"version": VERSION, "release": __version__} | {
            key: entry for key, entry in told.items() if entry
        }

    def provenance(self, output: Path, decisions: Mapping[str, Any]) -> str:
        """With what was decided, for a reader; a run decides that anew."""
        values = {name: decision.value for name, decision in decisions.items()}
        plain = json.loads(json.dumps(values, default=str), parse_constant=lambda _: None)
        return json.dumps(self.document(output) | {"decisions": plain}, separators=(",", ":"))

    def save(self, path: Path, force: bool) -> None:
        with atomic.replacing(path, force) as hidden:
            hidden.write_text(json.dumps(self.document(path), indent=2) + "\n")


def read(path: Path) -> Values:
    """From a settings file, or from an output. Its files are looked for beside it, and then from here.

    An option that could not be recorded is None.
    """
    try:
        told = parse(_text_of(path))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"cannot take settings from {path}: {cause}") from None
    if (release := told.get("release", __version__)) != __version__:
        warn(f"{path} is from release {release}, and this is {__version__}, so the result may differ")

    def located(_: str, text: str) -> str:
        beside = os.path.join(path.parent, text)
        found = beside if text not in FOUND_PSFS and _file_in(beside) else text
        if (
            (digest := told.get("digests", {}).get(text))
            and (file := _file_in(found))
            and digest != _digest(file)
        ):
            warn(f"{file} has changed since {path} was written, so the result may differ")
        return found

    return _with_files(told.get("settings", {}), located) | dict.fromkeys(told.get("unrecorded", ()))


def _text_of(path: Path) -> bytes | str:
    if path.is_file():
        with path.open("rb") as file:
            data = file.read(_LARGEST)
        if (
            path.suffix.lower() == ".json"
            or data.lstrip(b"\0 \t\r\n" + codecs.BOM_UTF8 + codecs.BOM)[:1] == b"{"
        ):
            return data
    with collected_warnings():  # they are about its pixels
        provenance = files.read(path, may_stream=True)[0].provenance
    if not provenance:
        raise ValueError("it records none; an output of eahr deblur does, unless it is an NPY or BMP file")
    return provenance


def parse(text: bytes | str) -> Values:
    try:
        told = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    if not isinstance(told, dict) or "version" not in told:
        raise ValueError('it has no version; write it as {"version": 1, "settings": {"psf": "disk:4"}}')
    if type(told["version"]) is not int:
        raise ValueError(f"its version must be a whole number, such as {VERSION}; got {told['version']!r}")
    if told["version"] != VERSION:
        raise ValueError(
            f"it has version {told['version']!r}, and this release reads {VERSION}; upgrade eahr-ops"
        )
    for key, value in told.items():
        if key not in _KEYS:
            raise ValueError(f'it has an unknown entry {key!r}; options go under "settings"')
        if not isinstance(value, {"version": int, "release": str, "unrecorded": list}.get(key, dict)):
            raise ValueError(f"its entry {key!r} is damaged")
    if not all(map(_is_text, told.get("unrecorded", ()))):
        raise ValueError("its entry 'unrecorded' is damaged")
    options = _without_repeats(
        [(key.lstrip("-").replace("-", "_"), value) for key, value in told.get("settings", {}).items()]
    )
    for name, value in options.items():
        if name not in _TESTS:
            raise ValueError(f"{name!r} is no setting. {suggestion(name, NAMES)}")
        if value is not None and not _TESTS[name][0](value):
            raise ValueError(f"{name} must be {_TESTS[name][1]}; got {value!r}")
    # In Python a channel_axis of None means that there is none.
    options["channel_axis"] = (
        "none" if options.get("channel_axis", "") is None else options.get("channel_axis")
    )
    return told | {"settings": {name: value for name, value in options.items() if value is not None}}


def _without_repeats(pairs: list[tuple[str, Any]]) -> Values:
    found: Values = {}
    for name, value in pairs:
        if name in found:
            raise ValueError(f"it gives {name!r} twice")
        found[name] = value
    return found
