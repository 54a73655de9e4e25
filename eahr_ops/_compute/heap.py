"""Keeping freed arrays in the heap."""

import numpy as np


def keep_freed_arrays() -> None:
    """glibc returns a block to the system if it is larger than any that was freed before, up to 32 MB.

    Each temporary image then faults in page by page, which is a fifth of the time at 512². Freeing one
    larger block, which is never touched, ends that.
    """
    np.empty(24 << 20, np.uint8)
