"""DICOM, through pydicom. Its tags stay in `Page.native`, which only this format's writer reads."""

from pathlib import Path

import numpy as np

import eahr_ops as eo
from eahr_formats.dicom import stated
from eahr_formats.limits import check_pixels


class Dicom:
    """DICOM images. The output is a derived image in a new series, and no other format gets the tags."""

    suffixes, keeps, gives_way = (".dcm", ".dicom", ".ima"), ("spacing", "interval"), True

    def recognises(self, start: bytes) -> bool:
        # A disc's index, DICOMDIR, has a class of its own.
        return start[128:132] == b"DICM" and b"1.2.840.10008.1.3.10" not in start

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import pydicom
        from pydicom.pixels import apply_color_lut, apply_modality_lut, pixel_array

        with path.open("rb") as file:
            if file.read(132)[128:] != b"DICM":
                raise ValueError("it has no DICOM header")
        tags = pydicom.dcmread(path, defer_size=2**16)  # the pixels wait until their size is checked
        if "PixelData" not in tags:
            raise ValueError("it is a DICOM file without an image of whole numbers, or is truncated")
        check_pixels(stated.frames(tags) * tags.Rows * tags.Columns, max_pixels)
        tags = pydicom.dcmread(path)
        try:
            stored = pixel_array(tags)
        except RuntimeError as error:  # it lists the decoders that would read this compression
            raise ValueError(" ".join(str(error).split())) from error
        pixels, fields = stored.astype(stored.dtype.newbyteorder("=")), stated.geometry(tags)
        del tags.PixelData
        if tags.PhotometricInterpretation == "PALETTE COLOR":
            pixels = apply_color_lut(pixels, tags)[..., :3]
        elif tags.get("ModalityLUTSequence"):
            pixels = apply_modality_lut(pixels, tags).astype(np.float32)
            if tags.PhotometricInterpretation == "MONOCHROME1":
                pixels = 2.0 ** tags.ModalityLUTSequence[0].LUTDescriptor[2] - 1 - pixels
        elif tags.SamplesPerPixel == 1:
            slope, intercept = stated.scale(tags)
            if np.any(slope != 1) or np.any(intercept):
                ends = stated.stored_range(tags, stated.usable_bits(tags)) * slope + intercept
                if not stated.takes_new_slope(tags):
                    fields["limits"] = float(ends.min()), float(ends.max())
                pixels = (pixels * slope + intercept).astype(np.result_type(pixels, np.float32))
        depth = "T" if fields["interval"] else "Z" if "Z" in fields["spacing"] else "Q"
        axes = (depth * (stated.frames(tags) > 1) + "YXS")[: pixels.ndim]
        return [
            eo.Page(
                pixels,
                axes,
                provenance=stated.provenance(tags),
                own=("the DICOM tags",),
                native={"dicom": tags, "series": tags.get("SeriesInstanceUID")},
                **fields,
            )
        ]

    def write(self, path: Path, pages: list[eo.Page]) -> None:
        from eahr_formats.dicom import writer

        writer.write(path, pages)
