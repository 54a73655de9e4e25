"""The real widget in a real viewer. They need a display; `xvfb-run` gives one."""

import os
import shlex
import subprocess
import sys
import threading
import types

import dask.array as da
import napari
import numpy as np
import pytest
import tifffile
from napari_eahr import choices, export, jobs, layers
from PIL import Image
from qtpy.QtWidgets import QApplication
from scipy import ndimage, signal
from skimage import data

import eahr_ops as eo

PATIENCE = 120_000  # milliseconds; a first run compiles


def blurred(sharp, psf):
    kernel = psf[..., None] if sharp.ndim > psf.ndim else psf
    return ndimage.convolve(sharp / 255, kernel) + np.random.default_rng(0).normal(0, 0.005, sharp.shape)


GRAY = blurred(data.camera()[90:241, 180:353], eo.psf.disk(3)).astype(np.float32)
COLOUR = np.rint(255 * blurred(data.astronaut()[60:171, 160:290], eo.psf.disk(3)).clip(0, 1)).astype(np.uint8)


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        self.widget = viewer.window.add_plugin_dock_widget("napari-eahr", "Deblur")[1]

    def choose(self, kind, **values):
        self.widget.psf.kind.setCurrentIndex(self.widget.psf.kind.findData(kind))
        for name, value in values.items():
            self.widget.psf.fields[name].setValue(value)

    def settle(self):
        self.qtbot.wait(250)
        self.qtbot.waitUntil(lambda: not self.widget.previews.is_busy, timeout=PATIENCE)

    def preview(self, zoom=0.6):
        """By default with all of the picture in view."""
        self.viewer.fit_to_view()
        self.viewer.scene.camera.zoom *= zoom
        self.settle()
        return layers.preview_layer(self.viewer)

    def restore(self):
        self.widget.is_live.setChecked(False)
        self.settle()
        with self.qtbot.waitSignal(self.widget.restorations.finished, timeout=PATIENCE):
            self.widget.restore.click()
        return self.viewer.layers[-1]

    def copied(self, button):
        button.click()
        return QApplication.clipboard().text()


@pytest.fixture
def user(qtbot, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("NAPARI_CONFIG", str(tmp_path_factory.mktemp("napari") / "settings.yaml"))
    viewer = napari.Viewer()
    yield User(viewer, qtbot)
    viewer.close()


@pytest.fixture
def gate(monkeypatch):
    """Holds each `deblur` after its work, until the test lets it go."""
    entered, go, deblur = threading.Event(), threading.Event(), eo.deblur

    def held(*arguments, **options):
        result = deblur(*arguments, **options)
        entered.set()
        assert go.wait(PATIENCE / 1000)
        return result

    monkeypatch.setattr(eo, "deblur", held)
    yield entered, go
    go.set()


def test_the_sample_opens_and_the_preview_follows_a_slider(user):
    (sample,) = user.viewer.open_sample("napari-eahr", "defocused")
    user.choose("disk", radius=4)
    np.testing.assert_array_equal(user.preview().data, eo.deblur(sample.data, eo.psf.disk(4)).image)
    assert "sigma 0.00" in user.widget.measured.text()
    assert not user.widget.psf.thumbnail.pixmap().isNull()
    user.widget.model.strength.setValue(2)
    np.testing.assert_array_equal(
        user.preview().data, eo.deblur(sample.data, eo.psf.disk(4), strength=2).image
    )
    user.widget.original.pressed.emit()
    assert not user.preview().visible
    user.widget.original.released.emit()
    assert user.preview().visible


def test_the_preview_is_of_the_part_in_view_and_lies_on_it(user):
    layer = user.viewer.add_image(np.stack([GRAY[::-1], GRAY]), scale=(3, 2, 0.5), translate=(6, -40, 11))
    user.viewer.dims.set_point(0, 9)
    preview = user.preview(zoom=12)
    plane, top, left = np.rint(layer.world_to_data(preview.data_to_world((0, 0, 0)))).astype(int)
    assert (plane, len(preview.data)) == (1, 1)
    assert 0 < top < 75 < top + preview.data.shape[1] < 100
    whole = eo.deblur(GRAY, eo.psf.disk(3)).image[top:, left:][*map(slice, preview.data.shape[1:])]
    assert np.abs(preview.data[0] - whole).mean() < 0.005


def test_a_stale_preview_is_never_shown(user, gate):
    shown = []
    user.widget.previews.finished.connect(lambda outcome: shown.append(outcome.value.psf.shape))
    user.viewer.add_image(GRAY)
    user.qtbot.waitUntil(gate[0].is_set, timeout=PATIENCE)
    user.choose("disk", radius=5)
    user.qtbot.wait(100)
    gate[1].set()
    user.settle()
    assert set(shown) == {eo.psf.disk(5).shape}


def test_restoring_keeps_the_place_and_the_look_and_adds_the_extras(user):
    source = user.viewer.add_image(
        GRAY, name="a", scale=(2, 3), translate=(5, 7), rotate=30, colormap="magma"
    )
    user.widget.adds_edges.setChecked(True)
    user.widget.adds_psf.setChecked(True)
    layer, expected = user.restore(), eo.deblur(GRAY, eo.psf.disk(3))
    assert [one.name for one in user.viewer.layers] == ["a", "a edges", "a PSF", "a restored"]
    for one, values in zip(
        user.viewer.layers[1:], (expected.edges, expected.psf, expected.image), strict=True
    ):
        np.testing.assert_array_equal(one.data, values)
    np.testing.assert_allclose(layer.data_to_world((9, 4)), source.data_to_world((9, 4)))
    assert (layer.colormap.name, layer.contrast_limits) == ("magma", source.contrast_limits)


@pytest.mark.parametrize("kind", ["rgb", "dask stack", "lazy", "multiscale"])
def test_each_kind_of_layer(user, kind, monkeypatch):
    pixels = {"rgb": COLOUR, "multiscale": GRAY}.get(kind, np.stack([GRAY, GRAY[::-1]]))
    if kind == "lazy":
        monkeypatch.setattr(jobs, "_IN_MEMORY", 0)
    given = {"rgb": COLOUR, "multiscale": [GRAY, GRAY[::2, ::2]]}.get(kind, da.from_array(pixels, 64))
    user.viewer.add_image(given)
    assert user.preview().data.shape[-2:] == pixels.shape[-2:]
    layer = user.restore()
    assert (layer.rgb, isinstance(layer.data, da.Array)) == (kind == "rgb", kind == "lazy")
    np.testing.assert_allclose(layer.data, eo.deblur(pixels, eo.psf.disk(3)).image, atol=1e-4)


def test_cancelling_stops_the_work_and_adds_nothing(user):
    calls, entered, go = [], threading.Event(), threading.Event()

    def slow(image, sigma):
        calls.append(threading.current_thread())
        entered.set()
        go.wait(PATIENCE / 1000)
        return image

    name = eo.register(
        type("Mine", (), {"eahr_preprocessors": staticmethod(eo.hookimpl(lambda: {"slow": lambda: slow}))})
    )
    try:
        user.widget.is_live.setChecked(False)
        user.viewer.add_image(np.tile(GRAY[:40, :50], (200, 1, 1)))
        box = user.widget.model.stages["preprocessor"]
        box.showPopup()
        box.hidePopup()
        assert box.findText("slow") > 0
        box.setCurrentIndex(box.findText("slow"))
        user.settle()
        user.widget.restore.click()
        user.qtbot.waitUntil(entered.is_set, timeout=PATIENCE)
        assert user.widget.progress.isVisible()
        user.widget.cancel.click()
        go.set()
        with user.qtbot.waitSignal(user.widget.restorations.finished, timeout=PATIENCE):
            user.widget.restorations.start(lambda report: None)  # which waits its turn
    finally:
        go.set()
        eo.unregister(name)
    assert len(user.viewer.layers) == 1
    assert len(calls) < 200
    assert threading.main_thread() not in calls


def test_bad_input_and_warnings_are_shown(user):
    user.widget.copy_command.click()
    assert "choose an image" in user.widget.messages.text()
    layer = user.viewer.add_image(GRAY)
    assert user.preview() is not None
    layer.data = np.full((50, 60), np.nan)
    assert user.preview() is None
    assert "Error: image holds only NaN" in user.widget.messages.text()
    assert user.restore() is layer
    layer.data = GRAY
    user.widget.model.stages["preset"].setCurrentText("bets")
    user.restore()
    assert "Did you mean 'best'" in user.widget.messages.text()
    user.widget.model.stages["preset"].setCurrentText("eahr")
    user.restore()
    assert user.widget.checks.text() == "Checks: all 7 held"
    user.choose("disk", radius=6)
    user.restore()
    assert "Warning: the psf does not fit" in user.widget.messages.text()
    assert "misfit failed" in user.widget.checks.text()


def test_auto_previews_with_the_psf_that_it_found(user):
    user.choose("auto")
    user.viewer.add_image(GRAY)
    expected = eo.deblur(GRAY, eo.estimate_psf(GRAY, None)).image
    np.testing.assert_array_equal(user.preview().data, expected)


def beads():
    points = np.zeros((15, 50, 54))
    points[7, 10::15, 10::16] = 3e4
    psf = eo.psf.widefield(na=1.2, wavelength=0.52, index=1.515, voxel=(0.4, 0.11, 0.11))
    return np.random.default_rng(0).poisson(signal.fftconvolve(points, psf, "same") + 20).astype(np.uint16)


@pytest.mark.parametrize("case", ["motion", "layer", "jpeg", "volume"])
def test_a_copied_command_and_script_give_the_layer(user, case, tmp_path):
    suffix = ".jpg" if case == "jpeg" else ".tif"
    path = tmp_path / f'-it\'s $(a) "b"; c{suffix}'
    if case == "jpeg":
        Image.fromarray(COLOUR).save(path, quality=95)
    else:
        tifffile.imwrite(
            path, beads() if case == "volume" else np.rint(GRAY.clip(0) * 4000).astype(np.uint16)
        )
    (source,) = user.viewer.open(path, plugin="napari")
    if case == "motion":
        user.choose("motion", length=6.5, angle=20)
        user.widget.model.strength.setValue(0.7)
        user.widget.model.stages["weight_rule"].setCurrentText("binary:tv=1,tikhonov=0.2")
    elif case == "layer":
        tifffile.imwrite(tmp_path / "disk:3 psf.tif", eo.psf.disk(2.8))
        user.viewer.open(tmp_path / "disk:3 psf.tif", plugin="napari")
        user.choose("layer")
        user.widget.psf.layer.setCurrentIndex(1)
    elif case == "volume":
        source.scale = (0.4, 0.11, 0.11)
        user.choose("widefield", na=1.2)
        assert user.widget.psf.fields["dz"].value() == 0.4
        assert user.preview().data.shape == (1, 50, 54)
    layer = user.restore()
    assert layer.name.endswith("restored"), user.widget.messages.text()

    output = tmp_path / ("out.png" if case == "jpeg" else "out.tif")
    line = user.copied(user.widget.copy_command).replace(
        "eahr", f"{shlex.quote(sys.executable)} -m eahr_ops", 1
    )
    subprocess.run(f"{line} -o {output}", shell=True, check=True)
    if case == "jpeg":
        np.testing.assert_allclose(np.asarray(Image.open(output)), layer.data.clip(0, 255), atol=0.501)
    else:
        np.testing.assert_array_equal(tifffile.imread(output), layer.data)
    exec(user.copied(user.widget.copy_python), names := {})
    np.testing.assert_array_equal(names["results"][0].image, layer.data)


def choices_for(path, data=GRAY):
    picture = choices.Picture("cells", str(path), False, (1,) * data.ndim, 0, data)
    return choices.Choices(picture, choices.Blur("disk", (("radius", 3),)), (("preset", "tv"),))


def test_a_copied_script_reads_an_ome_zarr(tmp_path):
    exec(export.as_python(choices_for(eo.write(tmp_path / "a.ome.zarr", GRAY))), names := {})
    np.testing.assert_array_equal(names["results"][0].image, eo.deblur(GRAY, "disk:3", preset="tv").image)


def test_a_command_for_windows_keeps_a_name_as_text_or_is_refused(monkeypatch):
    monkeypatch.setattr(export, "os", types.SimpleNamespace(name="nt", path=os.path))
    for name in ("/R&D.tif", "/a|b^(1);'c'.tif", "/50% µ.tif"):
        assert export.as_command(choices_for(name)).startswith(f'eahr deblur "{name}" --psf disk:3')
    for name in ("/$(calc).tif", "/%PATH%.tif", "/a`b.tif"):
        with pytest.raises(ValueError, match="Copy as Python"):
            export.as_command(choices_for(name))


def test_closing_the_widget_takes_its_preview_away(user):
    user.viewer.add_image(GRAY)
    assert user.preview() is not None
    user.widget.setParent(None)
    assert layers.preview_layer(user.viewer) is None


def test_another_layer_guides_the_preview_the_result_and_the_command(user, tmp_path):
    sharp = data.camera()[90:241, 180:353] / 255
    tifffile.imwrite(tmp_path / "soft.tif", GRAY)
    tifffile.imwrite(tmp_path / "fine.tif", np.float32(1 - sharp).repeat(2, 0).repeat(2, 1))
    for name in ("soft.tif", "fine.tif"):
        user.viewer.open(tmp_path / name, plugin="napari")
    user.choose("disk", radius=3)
    user.widget.model.guide_layer.setCurrentIndex(1)
    user.widget.model.is_guided.setChecked(True)
    plain = eo.metrics.psnr(sharp, eo.deblur(GRAY, "disk:3").image, data_range=1)
    assert eo.metrics.psnr(sharp, user.preview().data, data_range=1) > plain + 3
    layer = user.restore()
    assert eo.metrics.psnr(sharp, layer.data, data_range=1) > plain + 3

    words = shlex.split(user.copied(user.widget.copy_command))
    subprocess.run([sys.executable, "-m", "eahr_ops", *words[1:], "-o", tmp_path / "out.tif"], check=True)
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out.tif"), layer.data, atol=1e-5)
    exec(user.copied(user.widget.copy_python), names := {})
    np.testing.assert_allclose(names["results"][0].image, layer.data, atol=1e-5)
