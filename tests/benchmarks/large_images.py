"""Memory, time and seams of tiled runs: `python large_images.py [seams|photograph|streaming|ome_zarr]...`"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import eo, framed, images, main, periodic, psnr, shake, table

PSF = eo.psf.gaussian(9, 2)
# A child's peak memory starts from its parent's, so a small process in between does the measuring.
WATCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "eahr_ops", "deblur", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)
"""


def command(source, pixels, *options):
    """Megapixels, seconds for each, and peak MiB."""
    arguments = [sys.executable, "-c", WATCHER, str(source), "--psf", "gaussian:9,2", "--json", *options]
    report, memory = subprocess.run(
        arguments, check=True, stdout=subprocess.PIPE, text=True
    ).stdout.splitlines()
    return [pixels / 1e6, json.loads(report)["seconds"] / pixels * 1e6, int(memory)]


def stored(name):
    return np.rint(periodic(images("paper")[name], PSF, 3).clip(0, 1) * 255).astype(np.uint8)


def seams():
    rows = []
    for name, psf in (("gaussian:9,2", PSF), ("kernel4", shake(4))):
        sharp, blurred = framed(np.pad(images("paper")["boat"], 200, "symmetric"), psf, 3)
        whole, tiled = (eo.deblur(blurred, psf, max_memory=limit) for limit in (None, "90MB"))
        gap = 255 * (whole.image - tiled.image)[20:-20, 20:-20]
        lines = np.sqrt(np.concatenate([np.mean(gap**2, axis=axis) for axis in (0, 1)]))
        change = psnr(sharp, tiled.image) - psnr(sharp, whole.image)
        rows.append([name, tiled.settings["tiles"], f"{change:+.3f}", np.median(lines), lines.max()])
    table(
        ["PSF", "tiles", "tiled less whole (dB)", "RMS gap of the median line (gray levels)", "of the worst"],
        rows,
    )


def photograph():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for height, width in ((1265, 1897), (4000, 6000)):
            tifffile.imwrite(
                path := Path(folder, f"{width}.tif"), np.tile(stored("hats"), (8, 8, 1))[:height, :width]
            )
            rows.append([f"{width}×{height} colour TIFF", *command(path, height * width)])
        rows.append(
            ["The same, by learned", *command(path, height * width, "--preset", "learned", "--force")]
        )
    table(["file", "megapixels", "seconds each", "peak MiB"], rows)


def streaming():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (5000, 16384):
            array = zarr.create_array(
                path := os.path.join(folder, f"{size}.zarr"),
                shape=(size, size),
                chunks=(512, 512),
                dtype="u1",
            )
            strip = np.tile(stored("boat"), (1, 33))[:, 100 : 100 + size]
            for top in range(0, size, 512):
                array[top : top + 512] = strip[: size - top]
            rows.append([f"{size}² gray Zarr", *command(path, size**2)])
    table(["file", "megapixels", "seconds each", "peak MiB"], rows)


def ome_zarr():
    """Two sizes, ten times apart, each with four levels."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for height in (1536, 15360):
            group, levels = zarr.create_group(path := os.path.join(folder, f"{height}.ome.zarr")), []
            for level in range(4):
                shape = (height >> level, 4000 >> level)
                group.create_array(
                    str(level), shape=shape, chunks=(512, 512), dtype="u1", dimension_names=["y", "x"]
                )
                moves = [{"type": "scale", "scale": [2.0**level] * 2}]
                levels.append({"path": str(level), "coordinateTransformations": moves})
            image = {"axes": [{"name": name, "type": "space"} for name in "yx"], "datasets": levels}
            group.attrs["ome"] = {"version": "0.5", "multiscales": [image]}
            for top in range(0, height, 512):
                group["0"][top : top + 512] = np.tile(stored("boat"), (1, 9))[:, 100:4100]
            rows.append([f"{height}×4000 gray OME-Zarr", *command(path, height * 4000)])
    table(["file", "megapixels", "seconds each", "peak MiB"], rows)


if __name__ == "__main__":
    main(seams, photograph, streaming, ome_zarr)
