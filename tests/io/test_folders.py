"""Folders, sets of files, and numbered files."""

from pathlib import Path

import numpy as np
import pytest
import scenes
import tifffile
from PIL import Image

import eahr_ops as eo

PLANES = np.stack([scenes.as_bytes(scenes.blurred(scenes.gray(40, 60)[:, at : at + 36])) for at in range(11)])
QUICK = ("--psf", "gaussian:5,1", "--preset", "harmonic")


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def write_planes(pattern, numbers):
    for plane, number in zip(PLANES, numbers, strict=False):
        eo.write(pattern.format(number), plane)


def test_what_is_left_out_is_named(eahr):
    eo.write("in/a.png", PLANES[0])
    assert "left out" not in eahr("deblur", "in", *QUICK, "-o", "first/").stderr
    for name in ("b.avif", "c.lif", ".hidden", *(f"note{at}.txt" for at in range(9)), "z.xml"):
        Path("in", name).write_text("text")
    Path("in/link").symlink_to(Path("first").absolute())
    said = eahr("deblur", "in", *QUICK, "-o", "out/").stderr
    assert all(word in said for word in ("b.avif", "c.lif (", "Bio-Formats", "3 more [.txt, .xml]", "link ("))
    assert ".hidden" not in said and names("out") == ["a.png"]


def test_a_converted_file_does_not_take_anothers_name(eahr):
    Path("in").mkdir()
    for name in ("a.gif", "a.png", "b.gif"):
        Image.fromarray(PLANES[0]).save(f"in/{name}")
    eahr("deblur", "in", *QUICK, "-o", "out/")
    assert names("out") == ["a.gif.png", "a.png", "b.png"]
    eahr("deblur", "in", *QUICK)
    assert len(names("in")) == 6
    eahr("deblur", "in", *QUICK, "-o", "again/")
    assert names("again") == names("out")


def test_an_unknown_input_is_not_blamed_on_its_output(eahr):
    Path("clip.mov").write_text("a film")
    said = eahr("deblur", "clip.mov", *QUICK, code=1).stderr
    assert "cannot read clip.mov" in said and "-deblurred" not in said


@pytest.mark.parametrize("is_named_by_all", [True, False])
def test_an_ome_set_is_restored_once_and_a_copy_for_itself(eahr, is_named_by_all):
    """Otherwise only its last file has the header."""
    Path("in").mkdir()
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="z{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(3)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="36" SizeY="40" '
    )
    image += f'SizeZ="3" SizeC="1" SizeT="1"><Channel ID="Channel:0:0"/>{places}</Pixels></Image>'
    for z in range(3):
        body = (
            image
            if is_named_by_all or z == 2
            else '<BinaryOnly MetadataFile="z2.ome.tif" UUID="urn:uuid:2"/>'
        )
        text = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{z}">{body}</OME>'
        )
        tifffile.imwrite(f"in/z{z}.ome.tif", PLANES[z], description=text, metadata=None)
    Path("in/copy.ome.tif").write_bytes(eo.write("in/single.ome.tif", PLANES[0]).read_bytes())
    eahr("deblur", "in", *QUICK, "-o", "out/")
    assert [eo.read(f"out/{name}").shape for name in names("out")] == [(40, 36), (40, 36), (3, 40, 36)]


@pytest.mark.parametrize(("psf", "axes"), [("gaussian:5,1,1,1", "ZYX"), ("gaussian:5,1", "TYX")])
def test_numbered_files_are_joined_in_the_order_of_their_numbers(eahr, psf, axes):
    write_planes("in/cell_z{}.png", range(1, 12))
    eo.write("whole.tif", eo.Page(PLANES, axes))
    eo.write("in/overview.png", PLANES[0])
    options = ("--psf", psf, "--preset", "harmonic")
    done = eahr("deblur", "in", "--stack", *options, "-o", "out/")
    assert "left out of --stack: in/overview.png" in done.stderr and "and 10 more" in done.stdout
    eahr("deblur", "whole.tif", *options, "-o", "expected.tif")
    assert names("out") == ["cell.tif"] and eo.read("out/cell.tif").axes == axes
    np.testing.assert_array_equal(eo.read("out/cell.tif"), eo.read("expected.tif"))


def test_volumes_become_a_series_and_each_name_a_stack_of_its_own(eahr):
    for name in ("red", "green"):
        for time in range(2):
            eo.write(
                f"in/{name}-t{time}.tif",
                eo.Page(PLANES[time::2][:4], "ZYX", spacing=dict.fromkeys("ZYX", 0.5)),
            )
    eahr("deblur", "in", "--stack", *QUICK)
    for name in ("red", "green"):
        page = eo.read(f"in/{name}-deblurred.tif")
        assert (page.axes, page.shape, page.spacing["Z"]) == ("TZYX", (2, 4, 40, 36), 0.5)


def test_a_missing_number_is_named(eahr):
    write_planes("{}.png", (1, 2, 4))
    assert (
        "jump from 2.png to 4.png"
        in eahr("deblur", "4.png", "1.png", "2.png", "--stack", *QUICK, "-o", "a.npy").stderr
    )


@pytest.mark.parametrize(
    ("numbers", "more", "words"),
    [
        (("1_c1", "1_c2", "2_c1", "2_c2"), (), "one channel or position at a time"),
        (("a", "b"), (), "differ only in a number"),
        ((1, 2, 3), ("--max-pixels", 3000), "cannot join 3 files"),
        ((1, 2), ("-o", "in/z2.tif", "--force"), "would replace the input"),
        ((1, 2), ("-o", "in/z1.tif", "--force"), "would replace the input"),
    ],
)
def test_what_cannot_be_joined_is_refused(eahr, numbers, more, words):
    write_planes("in/z{}.tif", numbers)
    before = {name: Path("in", name).read_bytes() for name in names("in")}
    assert (
        words in eahr("deblur", *(f"in/{name}" for name in before), "--stack", *QUICK, *more, code=1).stderr
    )
    assert {name: Path("in", name).read_bytes() for name in names("in")} == before


def test_files_that_differ_are_not_joined(eahr):
    eo.write("in/1.tif", PLANES[0])
    eo.write("in/2.tif", PLANES[0].astype("u2"))
    assert "uint16" in eahr("deblur", "in", "--stack", *QUICK, code=1).stderr
