"""The napari widget: `xvfb-run -a -s "-screen 0 1400x900x24" python viewer.py [speed|screenshot]...`"""

import time

import napari
import numpy as np
from common import PICTURES, eo, main, table, timed
from PIL import Image
from qtpy.QtCore import QEventLoop, QTimer


def opened():
    viewer = napari.Viewer()
    widget = viewer.window.add_plugin_dock_widget("napari-eahr")[1]
    viewer.window.resize(1280, 700)
    wait(0.5)
    layer = viewer.open_sample("napari-eahr", "defocused")[0]
    return viewer, widget, layer


def wait(seconds, signal=None):
    loop = QEventLoop()
    if signal is not None:
        signal.connect(loop.quit)
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def speed():
    viewer, widget, layer = opened()
    viewer.scene.camera.zoom *= 0.8
    wait(15)
    ratios = []
    for radius in np.linspace(3.8, 4.2, 9).round(2):
        start = time.perf_counter()
        widget.psf.fields["radius"].setValue(radius)
        wait(60, widget.previews.finished)
        shown = time.perf_counter() - start
        wait(0.5)
        ratios.append(shown / timed(lambda radius=radius: eo.deblur(layer.data, eo.psf.disk(radius)))[0])
    assert viewer.layers["preview"].data.shape == (512, 512)

    widget.is_live.setChecked(False)
    layer.data = np.pad(layer.data, ((0, 3488), (0, 5488)), "symmetric")
    wait(3)
    ticks, timer = [], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(10)
    widget.restore.click()
    wait(900, widget.restorations.finished)
    gaps = 1000 * np.diff(ticks)
    header = [
        "512² preview / `eo.deblur`, median",
        "worst",
        "24 MP: seconds",
        "99th percentile of a 10 ms timer's gaps",
        "longest",
    ]
    table(
        header,
        [
            [
                np.median(ratios),
                max(ratios),
                ticks[-1] - ticks[0],
                f"{np.quantile(gaps, 0.99):.0f} ms",
                f"{gaps.max():.0f} ms",
            ]
        ],
    )
    viewer.close()


def screenshot():
    viewer, widget, _ = opened()
    widget.psf.fields["radius"].setValue(4)
    viewer.scene.camera.zoom *= 1.7
    viewer.scene.camera.center = (0, 200, 250)
    wait(15)
    Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)[..., :3]).save(
        PICTURES / "napari.png", optimize=True
    )
    viewer.close()


if __name__ == "__main__":
    main(speed, screenshot)
