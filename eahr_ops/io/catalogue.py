"""The formats that are registered, and the names of their files."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from eahr_ops._warnings import warn
from eahr_ops.hooks.registry import registry
from eahr_ops.hooks.stages import Stage

_RAW = ".dng .cr2 .cr3 .nef .nrw .arw .raf .orf .rw2 .pef .srw"
_EXTRAS = {
    "heic": ".heic .heif .hif",
    "raw": _RAW,
    "mrc": ".mrc .mrcs .rec .map .st .ali .preali .ccp4 .mrc.gz .map.gz",
    "czi": ".czi",
    "nd2": ".nd2",
    "nifti": ".nii .nii.gz",
    "dicom": ".dcm .dicom .ima",
    "video": ".mp4 .m4v .mov .avi .mkv .webm",
}
_UNREAD = (".lif",)
_START = 256  # bytes that a format gets to know its files by


@dataclass(frozen=True)
class Format:
    """A plugin's object, with what it leaves unsaid filled in."""

    name: str
    label: str
    plugin: Any
    family: str  # formats of one family keep each other's own metadata
    signatures: tuple[bytes, ...] = ()
    output_suffix: str = ".tif"
    is_ome: bool = False
    gives_way: bool = False
    is_always_signed: bool = False
    streams: bool = False
    keeps: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, label: str, plugin: Any) -> "Format":
        suffixes = getattr(plugin, "suffixes", None)
        are_names = isinstance(suffixes, tuple | list) and all(
            str(suffix).startswith(".") for suffix in suffixes
        )
        if not (are_names and suffixes and callable(getattr(plugin, "read", None))):
            raise ValueError(f'{label} needs a method read(path), and suffixes such as (".abc",)')
        traits = [trait.name for trait in fields(cls)[3:]]
        said = {trait: getattr(plugin, trait) for trait in traits if hasattr(plugin, trait)}
        said.setdefault("family", name)
        return cls(name, label, plugin, **said)

    @property
    def suffixes(self) -> list[str]:
        return [suffix.lower() for suffix in self.plugin.suffixes]

    def recognises(self, start: bytes) -> bool:
        """Whether it claims a file that has none of its suffixes, even in a folder."""
        return callable(test := getattr(self.plugin, "recognises", None)) and bool(test(start))

    @property
    def is_writable(self) -> bool:
        return self.family == "Zarr" or callable(getattr(self.plugin, "write", None))


def formats() -> list[Format]:
    found = []
    for entry in registry().entries("format"):
        label = f"format {entry.name!r} of {entry.package}"
        try:
            found.append(Format.of(entry.name, label, Stage("format", label, entry.factory).run()))
        except ValueError as error:
            warn(f"{error}; it is skipped")
    return found


def by_name(path: Path) -> tuple[Format, str] | None:
    """The format with the longest suffix that fits, and that suffix as the name spells it."""
    name = path.name.lower()
    fitting = [(len(suffix), kind) for kind in formats() for suffix in kind.suffixes if name.endswith(suffix)]
    if not fitting:
        return None
    longest = max(length for length, _ in fitting)
    claims = [kind for length, kind in fitting if length == longest]
    first, *others = [kind for kind in claims if not kind.gives_way] or claims
    if others:
        raise ValueError(f"{first.label} and {others[0].label} both claim {path.name}; remove one of them")
    return first, path.name[-longest:]


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_START)


def by_content(path: Path) -> Format | None:
    """For a file whose name says nothing, as a scanner's often does."""
    try:
        start = start_of(path) if path.is_file() else b""
    except OSError:
        return None
    return next((kind for kind in formats() if kind.recognises(start)), None)


def install_advice(path: Path) -> str | None:
    """For a suffix that we know, but that no installed format reads."""
    suffix = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()
    if extra := next((name for name, suffixes in _EXTRAS.items() if suffix in suffixes.split()), None):
        return f'{suffix} files need a plugin; in a checkout, pip install "./plugins/eahr-formats[{extra}]"'
    if suffix in _UNREAD:
        return f"no installed plugin reads {suffix} files; convert it to OME-TIFF with Bio-Formats"
    return None


def output_name(source: Path, mark: str = "") -> str:
    """The input's name, with the mark before its whole suffix. A format that is read only becomes a TIFF."""
    if (found := by_name(source)) is None and (kind := by_content(source)) is not None:
        return source.name + mark + (kind.suffixes[0] if kind.is_writable else kind.output_suffix)
    if found is None:
        suffix = ".tif" if install_advice(source) else source.suffix or (".zarr" if source.is_dir() else "")
        return source.stem + mark + suffix
    kind, suffix = found
    written = suffix if kind.is_writable else kind.output_suffix
    return source.name.removesuffix(suffix) + mark + written


def stem_of(path: Path) -> str:
    found = by_name(path)
    return path.stem if found is None else path.name.removesuffix(found[1])
