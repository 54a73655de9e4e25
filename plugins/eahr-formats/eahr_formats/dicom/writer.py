"""A derived image, with the tags of its source; or without one, a secondary capture."""

import copy
import json
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.valuerep import DSfloat

import eahr_ops as eo
from eahr_formats.dicom import stated

# These describe the old pixels, and an icon would show them.
_STALE = (
    "SmallestImagePixelValue",
    "LargestImagePixelValue",
    "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries",
    "IconImageSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
)
_UNKNOWN = "PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber"
_UNKNOWN += " ReferringPhysicianName SeriesNumber InstanceNumber PatientOrientation"  # required, if empty


def write(path: Path, pages: list[eo.Page]) -> None:
    page, source = pages[0], pages[0].native.get("dicom")
    if source is not None and (page.native.get("is_converted") or source.BitsAllocated < 8):
        raise ValueError("DICOM keeps the depth of its input, of 8 bits or more; write a .nii or .tif")
    pixels, is_colour = np.asarray(page), page.known_axes.endswith("S")
    is_plain = page.shape[-1] == 3 if is_colour else not {"C", "S"} & set(page.axes)
    if len(pages) > 1 or not is_plain or page.ndim - is_colour not in (2, 3):
        raise ValueError("DICOM holds one gray or RGB picture, or one stack of them; write a .nii or .tif")
    tags = _new(page) if source is None else _derived(source, page.provenance)
    if is_colour:
        for name in tags.dir("PaletteColorLookupTable"):
            delattr(tags, name)
        tags.PhotometricInterpretation, tags.SamplesPerPixel, tags.PlanarConfiguration = "RGB", 3, 0
        tags.BitsAllocated = tags.BitsStored = 8 * pixels.itemsize
    else:
        pixels = _stored(pixels, tags)
    tags.HighBit = tags.BitsStored - 1
    tags.add_new(
        "PixelData",
        "OW" if pixels.itemsize > 1 else "OB",
        pixels.astype(pixels.dtype.newbyteorder("<")).tobytes(),
    )
    tags.SOPInstanceUID = uid.generate_uid(None)
    tags.ImageType = ["DERIVED", "SECONDARY", *np.atleast_1d(tags.get("ImageType") or [])[2:].tolist()]
    tags.DerivationDescription = (
        f"{'Deblurred' if page.provenance else 'Written'} with eahr-ops {eo.__version__}"
    )
    tags.private_block(stated.GROUP, stated.CREATOR, create=True).add_new(1, "UT", page.provenance or "")
    tags.file_meta = FileMetaDataset()
    tags.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    tags.save_as(path, enforce_file_format=True)


def _stored(values: np.ndarray, tags: Any) -> np.ndarray:
    slope, intercept = stated.scale(tags)
    pixels = np.rint((values - intercept) / slope)
    low, high = stated.stored_range(tags, tags.BitsStored)
    if pixels.min() < low or pixels.max() > high:
        tags.BitsStored = stated.usable_bits(tags)
    dtype = f"{'ui'[tags.PixelRepresentation]}{tags.BitsAllocated // 8}"
    return pixels.clip(*stated.stored_range(tags, tags.BitsStored)).astype(dtype)


def _derived(source: Any, provenance: str | None) -> Any:
    """An archive must not take it for the original. The slices of one run stay in one series."""
    tags, is_swapped = Dataset(), not source.file_meta.TransferSyntaxUID.is_little_endian
    for element in (
        source := copy.deepcopy(source)
    ).iterall():  # which decodes each, in the source's byte order
        if is_swapped and element.VR == "OW" and element.value:
            element.value = np.frombuffer(element.value, "u2").byteswap().tobytes()
    tags.update({element.tag: element for element in source if element.keyword not in _STALE})
    origin = Dataset()
    origin.ReferencedSOPClassUID = tags.SOPClassUID = (
        source.get("SOPClassUID") or source.file_meta.MediaStorageSOPClassUID
    )
    origin.ReferencedSOPInstanceUID = source.get("SOPInstanceUID", "")
    tags.SourceImageSequence = [origin]
    run = [
        str(source.get("SeriesInstanceUID")),
        eo.__version__,
        json.dumps(json.loads(provenance or "{}").get("settings")),
    ]
    tags.SeriesInstanceUID = uid.generate_uid(entropy_srcs=run)
    return tags


def _new(page: eo.Page) -> Any:
    is_colour = page.known_axes.endswith("S")
    if page.dtype.name not in ("uint8", "uint16", "int16") or (is_colour and page.dtype.name != "uint8"):
        raise ValueError(f"DICOM cannot hold these {page.dtype.name} values; write a .nii or .tif")
    tags, (*depth, height, width) = Dataset(), page.sides
    for name in _UNKNOWN.split():
        setattr(tags, name, "")
    tags.SOPClassUID, tags.Modality, tags.ConversionType = uid.SecondaryCaptureImageStorage, "OT", "WSD"
    tags.StudyInstanceUID, tags.SeriesInstanceUID = uid.generate_uid(None), uid.generate_uid(None)
    tags.Rows, tags.Columns, tags.SamplesPerPixel, tags.PhotometricInterpretation = (
        height,
        width,
        1,
        "MONOCHROME2",
    )
    tags.BitsAllocated = tags.BitsStored = 8 * page.dtype.itemsize
    tags.PixelRepresentation = int(page.dtype.kind == "i")
    steps = {
        axis: DSfloat(size / 1e3, auto_format=True)
        for axis, size in page.spacing.items()
        if page.is_calibrated
    }
    if {"Y", "X"} <= set(steps):
        tags.PixelSpacing = [steps["Y"], steps["X"]]
    if depth:
        gray = (
            uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
            uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
        )
        tags.SOPClassUID = (
            uid.MultiFrameTrueColorSecondaryCaptureImageStorage
            if is_colour
            else gray[page.dtype.itemsize - 1]
        )
        tags.NumberOfFrames = depth[0]
        if page.interval and page.axes.startswith("T"):
            tags.FrameTime, tags.FrameIncrementPointer = (
                DSfloat(1e3 * page.interval, auto_format=True),
                "FrameTime",
            )
        elif "Z" in steps:
            tags.SpacingBetweenSlices = steps["Z"]
    return tags
