"""The OME-XML of an output: the input's whole document, or one that says what another format stated."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from eahr_ops.io.formats.page import Page
from eahr_ops.io.tiff.ome_header import AIRY_UNITS

_OF_PIXELS = ("Type", "DimensionOrder", "Interleaved", "BigEndian", "SignificantBits")
_SIZES = ("SizeX", "SizeY", "SizeZ", "SizeC", "SizeT")
_DATA = ("TiffData", "BinData", "MetadataOnly")
_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def grafted(original: str, written: str) -> bytes | None:
    """`original`, with the types and places of the pixels in `written`; None if their sizes differ."""
    old, new = ElementTree.fromstring(original), ElementTree.fromstring(written)
    olds, news = (root.findall("{*}Image/{*}Pixels") for root in (old, new))
    if [[pixels.get(name) for name in _SIZES] for pixels in olds] != [
        [pixels.get(name) for name in _SIZES] for pixels in news
    ]:
        return None
    space = old.tag[: old.tag.find("}") + 1]
    for before, after in zip(olds, news, strict=True):
        for name in _OF_PIXELS:
            if name != "SignificantBits" or before.get("Type") != after.get("Type"):
                before.attrib.pop(name, None)
        before.attrib.update({name: after.attrib[name] for name in _OF_PIXELS if name in after.attrib})
        children = [child for child in before if _name(child) not in _DATA]
        places = [Element(space + "TiffData", place.attrib) for place in after.findall("{*}TiffData")]
        channels = sum(_name(child) == "Channel" for child in children)
        before[:] = [*children[:channels], *places, *children[channels:]]
    old.attrib.pop("UUID", None)  # it named the input
    if "UUID" in new.attrib:
        old.set("UUID", new.attrib["UUID"])
    return _serialised(old)


def completed(written: str, pages: Sequence[Page]) -> bytes:
    """tifffile's document, with the steps, the lens, the channels and the description of each page."""
    root, instrument, notes = ElementTree.fromstring(written), Element("Instrument", ID="Instrument:0"), []
    for number, (image, page) in enumerate(zip(root.findall("{*}Image"), pages, strict=True)):
        pixels, first = image.findall("{*}Pixels")[0], page.optics[0] if page.optics else {}
        sizes = {f"PhysicalSize{axis}": size for axis, size in page.spacing.items() if page.is_calibrated}
        pixels.attrib |= _attributes(**sizes, TimeIncrement=page.interval)
        for at, channel in enumerate(pixels.findall("{*}Channel")):
            optics = page.optics[min(at, len(page.optics) - 1)] if page.optics else {}
            channel.attrib |= _attributes(
                Name=page.channel_names[at] if at < len(page.channel_names) else None,
                EmissionWavelength=1e3 * optics.get("wavelength", 0),
                ExcitationWavelength=1e3 * optics.get("excitation", 0),
                PinholeSize=optics.get("pinhole_size"),
            )
            if "pinhole" in optics:
                notes.append(note := Element("MapAnnotation", ID=f"Annotation:Pinhole:{number}:{at}"))
                SubElement(SubElement(note, "Value"), "M", K=AIRY_UNITS).text = _text(optics["pinhole"])
                channel.insert(0, Element("AnnotationRef", ID=note.attrib["ID"]))
        # The schema fixes the order of an image's children.
        before = []
        if description := page.native.get("tiff", {}).get("description"):
            before.append(Element("Description"))
            before[0].text = _text(description)
        lens = _attributes(
            Model=page.objective, LensNA=first.get("na"), NominalMagnification=first.get("magnification")
        )
        if lens or "index" in first:
            SubElement(instrument, "Objective", lens, ID=(name := f"Objective:0:{number}"))
            before.append(Element("InstrumentRef", instrument.attrib))
            before.append(
                Element("ObjectiveSettings", _attributes(ID=name, RefractiveIndex=first.get("index")))
            )
        image[:] = [*before, *image]
    if len(instrument):
        root.insert(0, instrument)
    if notes:
        SubElement(root, "StructuredAnnotations").extend(notes)
    return _serialised(root)


def _attributes(**values: str | float | None) -> dict[str, str]:
    return {name: _text(value) for name, value in values.items() if value}


def _text(value: str | float) -> str:
    """XML cannot hold most control characters, even as references, so they are spelt out."""
    if not isinstance(value, str):
        return f"{value:.12g}"
    return _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], value)


def _serialised(root: Element) -> bytes:
    space = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():  # many readers look for plain names under a default namespace
        element.tag = element.tag.removeprefix(space)
    root.set("xmlns", space.strip("{}"))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii")
