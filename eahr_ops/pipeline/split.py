"""Split: the pictures in the array."""

import dataclasses

from eahr_ops._warnings import warn
from eahr_ops._wording import either
from eahr_ops.calibration import channels
from eahr_ops.hooks.preset import Decision
from eahr_ops.pipeline.check import Request


def split(request: Request) -> Request:
    """Where neither the user nor the file has said so: whether the channels are colours, and one is alpha."""
    source, given, alpha, is_colour = request.source, request.recipe.given, request.alpha, request.is_colour
    frames = request.frames()
    coloured = [frame for frame in frames if frame.psf is not None and len(frame.psf) == 3]
    if is_colour is None:
        middle = coloured[len(coloured) // 2 :][:1]
        is_colour = any(given.is_nominal or not channels.are_unrelated(source, one) for one in middle)
    copied = [frame for frame in frames if frame.psf is None]
    if alpha is None and copied and channels.looks_exposed(source, copied):
        if is_colour:
            warn(
                "the fourth channel is taken for alpha, and copied; if it is a picture too, "
                + either("save the channels as gray planes of a TIFF", "give alpha=False")
            )
        else:
            alpha = False
    if request.is_colour is None and coloured:
        reason = "the channels show one scene" if is_colour else "the channels are unrelated"
        if given.is_counted:
            is_colour, reason = False, "each channel of counted light has its own background"
        request = request.decided(colour=Decision(is_colour, reason))
    if request.alpha is None and copied:
        reason = "it is one more stain" if alpha is False else "a fourth channel usually is that"
        request = request.decided(alpha=Decision(alpha is None, reason))
    request = dataclasses.replace(request, alpha=alpha, is_colour=is_colour)
    may_hide = given.defects and not given.is_nominal
    if may_hide and channels.has_transparency(source, request.frames(), bool(alpha)):
        return dataclasses.replace(request, source=dataclasses.replace(source, has_transparency=True))
    return request
