"""Cameras' raw files and DNG, through rawpy."""

from pathlib import Path

import eahr_ops as eo
from eahr_formats.limits import check_pixels

_D65, _REC709 = (0.3127, 0.3290, 1.0), (0.64, 0.33, 1.0, 0.30, 0.60, 1.0, 0.15, 0.06, 1.0)


class CameraRaw:
    """A camera's raw file, demosaiced to 16 bits of linear light with its own white balance."""

    suffixes = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw")

    def read(self, path: Path, max_pixels: int | None = None) -> list[eo.Page]:
        import imagecodecs
        import rawpy

        with path.open("rb") as file, rawpy.imread(file) as raw:
            check_pixels(raw.sizes.raw_width * raw.sizes.raw_height, max_pixels)
            # LibRaw would otherwise scale each picture by its own brightest pixel.
            pixels = raw.postprocess(
                gamma=(1, 1), no_auto_bright=True, adjust_maximum_thr=0, output_bps=16, use_camera_wb=True
            )
        lost = ("the camera's tags",)
        if pixels.shape[-1] == 1:
            return [eo.Page(pixels[..., 0], "YX", lost=lost)]
        profile = imagecodecs.cms_profile("rgb", whitepoint=_D65, primaries=_REC709, gamma=1.0)
        return [eo.Page(pixels, "YXS", icc=bytes(profile), lost=lost)]
