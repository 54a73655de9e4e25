"""Facts about the channels of channel-first arrays."""

import numpy as np

from eahr_ops._types import Array


def are_equal(*stacks: Array) -> bool:
    """Whether all channels are the same, in each of the arrays."""
    return all(
        np.array_equal(one[0], other, equal_nan=one.dtype.kind == "f") for one in stacks for other in one[1:]
    )
