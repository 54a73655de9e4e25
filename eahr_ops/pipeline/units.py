"""Back to its units: one answer in the tile's own shape and values."""

import numpy as np

from eahr_ops.model.preset import Restoration
from eahr_ops.pipeline.merging import merged_history, worst_status
from eahr_ops.pipeline.task import Work


def to_units(work: Work) -> None:
    survey, answers = work.survey, work.answers
    image, edges = np.empty(work.planes.shape, work.dtype), None
    for channel in set(range(len(image))).difference(*work.channels):
        constant = work.planes[channel][work.known[channel]]
        image[channel] = constant[0] if constant.size else survey.to_units(np.array(survey.brightness))
    for copies, answer in zip(work.channels, answers, strict=True):
        image[copies] = survey.to_units(answer.image)
    if work.foreign.overlays.any():
        np.copyto(image, work.planes, "unsafe", where=work.foreign.overlays & np.isfinite(work.planes))
    if "edge_detector" in work.recipe.stages or any(answer.edges is not None for answer in answers):
        edges = np.ones(image.shape, np.float32)
        for copies, answer in zip(work.channels, answers, strict=True):
            edges[copies] = 1 if answer.edges is None else answer.edges
    if work.bounds is not None:
        np.clip(image, *work.bounds, out=image)
    status = worst_status([answer.status for answer in answers])
    history = merged_history([answer.history for answer in answers])
    work.restored = Restoration(image, status, history, edges, answers[0].parameters if answers else {})
