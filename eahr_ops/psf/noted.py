"""A PSF that knows how it came about, so that the next run can use it as the first did."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._types import Array
from eahr_ops.psf import kernels
from eahr_ops.psf.fields import PsfField


class Note(NamedTuple):
    is_estimate: bool = False
    linear: bool | None = None  # whether it was estimated with the sRGB curve undone; None without a choice
    fields: tuple[PsfField, ...] = ()  # one for all channels, or one for each; the values are their middles

    def on(self, values: ArrayLike) -> Array:
        return NotedPsf(values, self) if self.is_estimate or self.fields else np.asarray(values)

    @classmethod
    def of(cls, psf: Any) -> "Note":
        """For anything that `deblur` takes as a PSF. A field goes once the values are another kernel."""
        if isinstance(psf, PsfField):
            return cls(fields=(psf,))
        if isinstance(psf, list | tuple):
            notes = [cls.of(part) if isinstance(part, PsfField | NotedPsf) else cls() for part in psf]
            if not any(note.fields for note in notes):
                return notes[0] if notes else cls()
            pairs = zip(notes, psf, strict=True)
            return notes[0]._replace(
                fields=tuple((note.fields or [even_field(part)])[0] for note, part in pairs)
            )
        if not isinstance(psf, NotedPsf):
            return cls()
        holds = not psf.note.fields or _are_middles(np.asarray(psf), psf.note.fields)
        return psf.note if holds else psf.note._replace(fields=())


def even_field(psf: ArrayLike) -> PsfField:
    kernel = kernels.as_array(psf)
    return PsfField(kernel.reshape((1,) * kernel.ndim + kernel.shape) / (kernel.sum() or 1))


def _are_middles(values: Array, fields: tuple[PsfField, ...]) -> bool:
    def is_middle(kernel: Array, field: PsfField) -> bool:
        if kernel.ndim != field.ndim or not kernel.sum() > 0:
            return False
        own, middle = kernels.stacked([kernel / kernel.sum(), field.middle])
        return bool(np.abs(own - middle).max() < 1e-3 * middle.max())

    splits = [[values]] if len(fields) == 1 else [list(np.moveaxis(values, axis, 0)) for axis in (0, -1)]
    return any(len(split) == len(fields) and all(map(is_middle, split, fields)) for split in splits)


class NotedPsf(np.ndarray):
    """An array with a `note`. Copies, views and arithmetic keep that, and `numpy.asarray` drops it."""

    note: Note

    def __new__(cls, values: ArrayLike, note: Note) -> "NotedPsf":
        psf = np.asarray(values).view(cls)
        psf.note = note
        return psf

    @property
    def field(self) -> PsfField | list[PsfField] | None:
        fields = Note.of(self).fields
        return None if not fields else fields[0] if len(fields) == 1 else list(fields)

    def __array_finalize__(self, origin: Any) -> None:
        self.note = getattr(origin, "note", Note())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if array.ndim == 0 else NotedPsf(array, self.note)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return NotedPsf, (np.asarray(self), self.note)


def by_channel(channels: list[Array], note: Note) -> list[Array]:
    """Each with its own part of the note."""
    fields = [(note.fields[at % len(note.fields)],) if note.fields else () for at in range(len(channels))]
    return [note._replace(fields=own).on(channel) for channel, own in zip(channels, fields, strict=True)]


def plain(psf: Any) -> Any:
    """A field as the array of its middle, which keeps it as a note. Any other PSF stays as it is."""
    if isinstance(psf, list | tuple) and any(isinstance(part, PsfField) for part in psf):
        return [plain(part) for part in psf]
    return Note.of(psf).on(psf.middle) if isinstance(psf, PsfField) else psf
