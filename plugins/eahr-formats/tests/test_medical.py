"""NIfTI and DICOM, on the real files that their libraries ship."""

import gzip
import json
import shutil
import struct
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from pydicom.pixels import apply_modality_lut
from scipy import ndimage
from typer.testing import CliRunner

import eahr_ops as eo
from eahr_ops.cli import app

NIFTI, DICOM = Path(nibabel.__file__).parent / "tests/data", Path(pydicom.__file__).parent / "data/test_files"
QUICK = ("--psf", "gaussian:5,0.7", "--preset", "tv")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deblur(*arguments, code=0):
    done = CliRunner().invoke(app, ["deblur", *map(str, arguments)])
    assert done.exit_code == code, done.output
    return done


def expected(values):
    return eo.deblur(values, QUICK[1], preset="tv", channel_axis=None).image


@pytest.mark.parametrize("name", ["nifti", "nifti-gz", "dicom"])
def test_the_contract(name):
    eo.testing.check_format(name)


@pytest.mark.parametrize("name", ["anatomical.nii", "example_nifti2.nii.gz", "functional.nii"])
def test_a_nifti_keeps_its_header_and_its_orientation(name):
    deblur(NIFTI / name, *QUICK, "-o", "out/")
    before, after = nibabel.load(NIFTI / name), nibabel.load(f"out/{name}")
    assert (type(after), after.get_data_dtype()) == (type(before), before.get_data_dtype())
    np.testing.assert_array_equal(after.affine, before.affine)
    for key in ("pixdim", "xyzt_units", "qform_code", "sform_code", "descrip"):
        np.testing.assert_array_equal(after.header[key], before.header[key])
    assert after.header.extensions[:-1] == list(before.header.extensions)
    values = before.get_fdata().T
    np.testing.assert_allclose(
        after.get_fdata().T, expected(values).clip(-32768, 32767), atol=0.003 * np.ptp(values)
    )
    deblur(NIFTI / name, "--settings", f"out/{name}", "-o", "again/")
    np.testing.assert_array_equal(eo.read(f"again/{name}"), eo.read(f"out/{name}"))


def test_a_nifti_hands_on_its_steps_and_names_the_loss_of_its_orientation():
    assert "orientation" in deblur(NIFTI / "functional.nii", *QUICK, "-o", "a.tif").stderr
    page = eo.read("a.tif")
    assert (page.axes, page.spacing, page.interval) == ("TZYX", {"Z": 8000, "Y": 4000, "X": 4000}, 2)
    with eo.collected_warnings():
        header = nibabel.load(eo.write("b.nii", page)).header
    assert (header.get_zooms(), header.get_xyzt_units()) == ((4, 4, 8, 2), ("mm", "sec"))


def test_frames_go_along_niftis_time_axis_and_colours_stay_colours():
    frames = np.random.default_rng(0).integers(0, 255, (4, 9, 11, 3), "u1")
    assert nibabel.load(eo.write("a.nii", eo.Page(frames[..., 0], "TYX", interval=0.5))).shape == (
        11,
        9,
        1,
        4,
    )
    np.testing.assert_array_equal(eo.read(eo.write("b.nii", eo.Page(frames, "ZYXS"))), frames)


def test_a_nifti_that_declares_too_much_is_refused():
    data = bytearray((NIFTI / "functional.nii").read_bytes())
    struct.pack_into("<3h", data, 42, 30000, 30000, 30000)
    Path("a.nii.gz").write_bytes(gzip.compress(data))
    assert "--max-pixels" in deblur("a.nii.gz", *QUICK, code=1).stderr


@pytest.mark.parametrize("name", ["CT_small.dcm", "MR_small_bigendian.dcm", "MR_small_RLE.dcm", "rtdose.dcm"])
def test_a_dicom_becomes_a_derived_image_in_its_own_units(name):
    deblur(DICOM / name, *QUICK, "-o", "out/")
    before, after = pydicom.dcmread(DICOM / name), pydicom.dcmread(f"out/{name}")
    for key in ("PatientName", "StudyInstanceUID", "ImagePositionPatient", "PixelSpacing", "SOPClassUID"):
        assert after[key].value == before[key].value
    assert (
        after.SOPInstanceUID != before.SOPInstanceUID == after.SourceImageSequence[0].ReferencedSOPInstanceUID
    )
    assert after.SeriesInstanceUID != before.SeriesInstanceUID and after.ImageType[0] == "DERIVED"
    values, restored = (apply_modality_lut(one.pixel_array, one) for one in (before, after))
    np.testing.assert_allclose(np.asarray(eo.read(DICOM / name)) / before.get("DoseGridScaling", 1), values)
    np.testing.assert_allclose(restored, expected(values.astype(float)), atol=0.003 * np.ptp(values))
    assert json.loads(eo.read(f"out/{name}").provenance)["settings"]["preset"] == "tv"


@pytest.mark.parametrize(
    "name", ["examples_palette.dcm", "SC_ybr_full_422_uncompressed.dcm", "SC_rgb_rle_2frame.dcm"]
)
def test_a_colour_dicom_is_rgb(name):
    page = eo.read(DICOM / name)
    assert page.axes.endswith("YXS") and page.shape[-1] == 3
    in_bytes = np.rint(page.pixels / page.white * 255)  # a palette may be deeper than its class's RGB
    np.testing.assert_array_equal(pydicom.dcmread(eo.write("a.dcm", page)).pixel_array, in_bytes)


def test_an_inverted_radiograph_has_black_at_0_and_stays_inverted():
    tags = pydicom.dcmread(DICOM / "examples_overlay.dcm")
    tags.PhotometricInterpretation = "MONOCHROME1"
    tags.save_as("a.dcm")
    np.testing.assert_array_equal(page := eo.read("a.dcm"), 4095 - tags.pixel_array)
    np.testing.assert_array_equal(pydicom.dcmread(eo.write("b.dcm", page)).pixel_array, tags.pixel_array)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".png", ".fits", ".nii", ".mrc", ".npy", ".ome.zarr"])
def test_no_personal_tag_reaches_another_format(suffix):
    tags = pydicom.dcmread(DICOM / "CT_small.dcm")
    secrets = {
        "PatientName": "Zyxwv^Qponm",
        "PatientID": "73914628",
        "ImageComments": "Jklmn",
        "StudyDate": "19630817",
    }
    tags.update(secrets)
    tags.save_as("a.dcm")
    depth = ("--depth", "16") * (suffix == ".png")
    done = deblur("a.dcm", *QUICK, *depth, "-o", f"out/a{suffix}", "--json", "--save-settings", "out/s.json")
    assert "does not keep the DICOM tags" in done.stderr
    written = b"".join(path.read_bytes() for path in Path("out").rglob("*") if path.is_file())
    written += (done.output + repr(eo.read("a.dcm"))).encode()
    assert not [one for one in (*secrets.values(), tags.StudyInstanceUID) if one.encode() in written]


def write_slices(volume, places):
    """Under names that a scanner might give, with no suffix and in no order."""
    tags = pydicom.dcmread(DICOM / "CT_small.dcm")
    Path("in").mkdir()
    for at, (plane, place) in enumerate(zip(volume, places, strict=True)):
        tags.PixelData, tags.ImagePositionPatient = plane.tobytes(), [0, 0, place]
        tags.save_as(f"in/IM{7 * at % 5}")
    shutil.copy(DICOM / "dicomdirtests/DICOMDIR", "in")


def test_slices_are_joined_by_their_positions_or_stay_one_series():
    plane = pydicom.dcmread(DICOM / "CT_small.dcm").pixel_array
    write_slices(
        volume := np.stack([ndimage.shift(plane, at, mode="nearest") for at in range(5)]), 2.5 * np.arange(5)
    )
    assert "DICOMDIR" in deblur("in", "--stack", *QUICK, "-o", "a.nii").stderr
    joined = nibabel.load("a.nii")
    assert joined.header.get_zooms() == pytest.approx((0.661468, 0.661468, 2.5))
    np.testing.assert_allclose(joined.get_fdata().T, expected(volume.astype("f4") - 1024), atol=0.01)
    deblur("in", *QUICK, "-o", "out/")
    outputs = [pydicom.dcmread(f"out/IM{at}.dcm") for at in range(5)]
    assert [len({one[key].value for one in outputs}) for key in ("SeriesInstanceUID", "SOPInstanceUID")] == [
        1,
        5,
    ]


@pytest.mark.parametrize(
    ("places", "words", "code"), [((0, 1, 2, 4), "none is missing", 0), ((0, 1, 0, 1), "several volumes", 1)]
)
def test_slices_that_make_no_even_volume_are_named(places, words, code):
    write_slices([pydicom.dcmread(DICOM / "CT_small.dcm").pixel_array] * 4, places)
    assert words in deblur("in", "--stack", *QUICK, "-o", "a.nii", code=code).stderr


@pytest.mark.parametrize(
    ("name", "words"), [("MR_truncated.dcm", "less than expected"), ("rtplan.dcm", "without an image")]
)
def test_a_dicom_without_its_pixels_is_refused(name, words):
    assert words in deblur(DICOM / name, *QUICK, "-o", "a.tif", code=1).stderr
