"""A derived image, with the tags of its source; or without one, a secondary capture."""

import copy
import json
from io import BytesIO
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
_UNKNOWN += (
    " ReferringPhysicianName SeriesNumber InstanceNumber PatientOrientation Laterality"  # required, if empty
)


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
        if tags.get("PhotometricInterpretation") == "PALETTE COLOR" and pixels.itemsize > 1:
            pixels = np.rint(pixels / 257).astype(np.uint8)  # the classes that allow a palette have 8-bit RGB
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
    _mark_as_derived(tags)
    tags.DerivationDescription = (
        f"{'Deblurred' if page.provenance else 'Written'} with eahr-ops {eo.__version__}"
    )
    tags.private_block(stated.GROUP, stated.CREATOR, create=True).add_new(1, "UT", page.provenance or "")
    tags.file_meta = FileMetaDataset()
    tags.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    tags.save_as(
        encoded := BytesIO(), enforce_file_format=True
    )  # pydicom would wrap a disk's error in its own
    path.write_bytes(encoded.getbuffer())


def _mark_as_derived(tags: Any) -> None:
    """Enhanced classes and PET allow only PRIMARY, and the former repeat the type for each frame."""
    kind = uid.UID(tags.SOPClassUID).name
    is_primary = "Enhanced" in kind or "Positron" in kind or "SharedFunctionalGroupsSequence" in tags
    rest = np.atleast_1d(tags.get("ImageType") or [])[2:].tolist()
    tags.ImageType = ["DERIVED", "PRIMARY" if is_primary else "SECONDARY", *rest]
    for element in tags.iterall():
        if element.keyword == "FrameType" and element.VM > 1:
            element.value[0] = "DERIVED"


def _stored(values: np.ndarray, tags: Any) -> np.ndarray:
    if tags.get("ModalityLUTSequence"):  # a table cannot be undone, so its output is stored
        table = tags.ModalityLUTSequence[0]
        del tags.ModalityLUTSequence
        tags.RescaleSlope, tags.RescaleIntercept, tags.RescaleType = 1, 0, table.get("ModalityLUTType", "US")
        tags.BitsAllocated, tags.BitsStored, tags.PixelRepresentation = 16, table.LUTDescriptor[2], 0
        tags.pop("PixelPaddingValue", None)
    slope, intercept = stated.scale(tags)
    pixels = (values - intercept) / slope
    low, high = stated.stored_range(tags, tags.BitsStored)
    if np.rint(pixels.min()) < low or np.rint(pixels.max()) > high:
        tags.BitsStored = stated.usable_bits(tags)
        low, high = stated.stored_range(tags, tags.BitsStored)
        excess = max(pixels.max() / high, pixels.min() / low if low else 0)
        if excess > 1 and stated.takes_new_slope(tags):
            _steepen(tags, excess)
            pixels = (values - intercept) / stated.scale(tags)[0]
    dtype = f"{'ui'[tags.PixelRepresentation]}{tags.BitsAllocated // 8}"
    return np.rint(pixels).clip(low, high).astype(dtype)


def _steepen(tags: Any, factor: float) -> None:
    """The intercept stays, as PET allows only 0."""
    slopes = [
        one for one in tags.iterall() if one.keyword in ("RescaleSlope", "DoseGridScaling") and one.value
    ]
    for element in slopes:
        element.value = DSfloat(float(element.value) * factor, auto_format=True)
    if not slopes:
        tags.RescaleSlope = DSfloat(factor, auto_format=True)
    if isinstance(tags.get("PixelPaddingValue"), int):
        tags.PixelPaddingValue = round(tags.PixelPaddingValue / factor)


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
    told = json.loads(provenance or "{}")
    run = [str(source.get("SeriesInstanceUID")), eo.__version__, json.dumps(told.get("settings"))]
    run += sorted(map(str, told.get("digests", {}).values()))
    # An array among the options leaves no record, so nothing shows that two results are of one run.
    tags.SeriesInstanceUID = uid.generate_uid(entropy_srcs=None if "unrecorded" in told else run)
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
        # Nothing here can rule out a name among the pixels, and the tag allows no "unknown".
        tags.NumberOfFrames, tags.BurnedInAnnotation = depth[0], "YES"
        if not is_colour:
            tags.PresentationLUTShape, tags.RescaleType = "IDENTITY", "US"
            tags.RescaleSlope, tags.RescaleIntercept = 1, 0
        if page.interval and page.axes.startswith("T"):
            tags.FrameTime, tags.FrameIncrementPointer = (
                DSfloat(1e3 * page.interval, auto_format=True),
                "FrameTime",
            )
        elif depth[0] > 1:
            tags.PageNumberVector, tags.FrameIncrementPointer = (
                list(range(1, depth[0] + 1)),
                "PageNumberVector",
            )
            if "Z" in steps:
                tags.SpacingBetweenSlices = steps["Z"]
    return tags
