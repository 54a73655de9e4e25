"""From each format to each other: values, axes, steps and orientation are kept, or their loss is named."""

import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings, strategies

import eahr_ops as eo

DICOM = Path(pydicom.__file__).parent / "data" / "test_files"
SUFFIXES = ".png .webp .bmp .pgm .tif .ome.tif .fits .fits.gz .npy .zarr .ome.zarr .mrc .nii .nii.gz .dcm"
TURNS = [np.eye(4)[:, [*order, 3]] * [-1, 1, 1, 1] for order in itertools.permutations(range(3))]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_name(page):
    """Its values in the order t, z, y, x, without axes of length 1; and gray as one sample."""
    values = np.asarray(page)
    if page.known_axes.endswith("S") or (values.shape == (3, 5, 7) and (values == values[0]).all()):
        return values[..., 0] if page.known_axes.endswith("S") else values[0]  # WebP has no gray
    return values.transpose(
        sorted(range(values.ndim), key=lambda at: "TZYX".find(page.known_axes[at]))
    ).squeeze()


def converted(page, path):
    """None if the format refuses it."""
    with eo.collected_warnings() as heard:
        try:
            eo.write(path, page)
        except ValueError as error:
            assert "hold" in str(error) and not path.exists()
            return None
    after, said = eo.read(path), " ".join(heard)
    # A format without names for its axes has them as they lay, or in the usual order.
    orders = [np.transpose(page[...], np.argsort(page.order or range(page.ndim))), by_name(page)]
    if set(after.axes) >= set(page.axes) - {"S"} and "Q" not in page.known_axes:
        np.testing.assert_array_equal(by_name(after), by_name(page))
    else:
        assert any(np.array_equal(np.squeeze(after), order.squeeze()) for order in orders)
    if page.is_calibrated and "pixel size" not in said:
        assert {axis: after.spacing.get(axis) for axis in page.spacing} == pytest.approx(
            page.spacing, rel=1e-5
        )
    if page.interval and "between frames" not in said:
        assert after.interval == pytest.approx(page.interval)
    assert after.directions == page.directions or (not after.directions and "does not keep" in said)
    return after


@pytest.mark.parametrize("first", SUFFIXES.split())
@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(axes=strategies.sampled_from(["YX", "ZYX", "TYX", "TZYX", "ZTYX"]), seed=strategies.integers(0, 99))
def test_from_each_format_to_each(first, axes, seed):
    random, steps = np.random.default_rng(seed), {"Z": 700.0, "Y": 300.0, "X": 200.0}
    page = eo.Page(
        random.integers(0, 255, (2, 3, 5, 7)[-len(axes) :], np.uint8),
        axes,
        spacing={axis: step for axis, step in steps.items() if axis in axes},
        interval=2.5 if "T" in axes else None,
    )
    with tempfile.TemporaryDirectory() as folder:
        if (start := converted(page, Path(folder, "first" + first))) is not None:
            assert (
                sum(converted(start, Path(folder, "a" + suffix)) is not None for suffix in SUFFIXES.split())
                > 5
            )


def scan(folder, **per_slice):
    """Sagittal slices. A value is its pixel's distance to the left, plus ten times its height."""
    Path(folder).mkdir()
    for at in range(3):
        tags = pydicom.dcmread(DICOM / "CT_small.dcm")
        tags.PixelSpacing, tags.RescaleIntercept = [1, 1], 0
        tags.ImageOrientationPatient, tags.ImagePositionPatient = [0, 1, 0, 0, 0, -1], [4 * at, 0, 200]
        tags.PixelData = (4 * at + 10 * (200 - np.indices((128, 128))[0])).astype("<i2").tobytes()
        for name, values in per_slice.items():
            setattr(tags, name, values[at])
        tags.save_as(f"{folder}/{at}.dcm")


def command(words):
    return subprocess.run(["eahr", "deblur", *words.split()], capture_output=True, text=True)


def test_a_series_as_nifti_lies_where_it_lay():
    scan("in")
    np.save("none.npy", np.ones((1, 1)))
    assert not command(
        "in --stack --psf none.npy --preset harmonic --sigma 0.01 --no-defects --boundary unknown -o a.nii"
    ).returncode
    image = nibabel.load("a.nii")
    right, _, top = nibabel.affines.apply_affine(image.affine, np.indices(image.shape).T).T
    np.testing.assert_allclose(image.get_fdata(), 10 * top - right, atol=1.5)


def test_two_series_are_not_joined():
    scan("in", SeriesInstanceUID=["1.2", "1.3", "1.2"])
    assert "two series" in command("in --stack --psf disk:1 -o a.nii").stderr


@pytest.mark.parametrize("turn", TURNS)
def test_a_mask_in_any_orientation_hides_the_same_voxels(turn):
    values, mask = np.random.default_rng(0).normal(0, 0.01, (20, 24, 3)), np.zeros((20, 24, 3), "u1")
    mask[2:6, 3:5, 0], values[2:6, 3:5, 0] = 1, 50
    nibabel.save(nibabel.Nifti1Image(values, turn), "a.nii")
    nibabel.save(nibabel.as_closest_canonical(nibabel.Nifti1Image(mask, turn)), "mask.nii")
    assert eo.deblur("a.nii", "disk:1", mask="mask.nii", preset="harmonic", defects=False).image.max() < 1


def test_a_result_beyond_the_stored_range_gets_a_new_slope():
    page = eo.read(DICOM / "CT_small.dcm")
    values = 60 * (np.asarray(page) + 1024) - 1024
    with eo.collected_warnings() as heard:
        np.testing.assert_allclose(eo.read(eo.write("a.dcm", values, page)), values, atol=3)
    assert not heard


NEW = {
    "picture": eo.Page(np.ones((8, 9), "u2"), "YX"),
    "volume": eo.Page(np.ones((3, 8, 9), "u2"), "ZYX", spacing={"Z": 2, "Y": 1, "X": 1}),
    "series": eo.Page(np.ones((3, 8, 9), "u1"), "TYX", interval=0.04),
    "colour series": eo.Page(np.ones((3, 8, 9, 3), "u1"), "TYXS"),
}


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="it needs dicom3tools")
@pytest.mark.parametrize(
    "name", [*NEW, "CT_small", "MR_small", "examples_palette", "examples_ybr_color", "rtdose"]
)
def test_dciodvfy_finds_no_error_that_the_source_lacks(name):
    def errors(path):
        said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace").stderr
        assert said
        return {line for line in said.splitlines() if line.startswith("Error")}

    if name in NEW:
        assert not errors(eo.write("a.dcm", NEW[name]))
    else:
        assert not errors(eo.write("a.dcm", eo.read(source := DICOM / f"{name}.dcm"))) - errors(source)


def test_a_colour_nd2_gets_its_red_first(monkeypatch):
    """No library writes the format."""
    file = mock.MagicMock(sizes={"Y": 1, "X": 1, "S": 3}, metadata=None)
    file.__enter__.return_value, file.asarray.return_value = file, np.uint8([[[30, 20, 10]]])
    monkeypatch.setattr("nd2.ND2File", lambda opened: file)
    Path("a.nd2").write_bytes(b"stand-in")
    assert eo.read("a.nd2")[0, 0].tolist() == [10, 20, 30]


@pytest.mark.parametrize(("name", "axes"), [("a.mrc", "ZYX"), ("a.mrcs", "TYX")])
def test_a_map_with_the_space_group_of_a_stack(name, axes):
    with mrcfile.new(name, np.zeros((3, 5, 7), "f4")) as file:
        file.header.ispg = 0
    assert eo.read(name).axes == axes
