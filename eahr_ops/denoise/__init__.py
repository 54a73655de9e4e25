"""BM3D, written from the method of Dabov, Foi, Katkovnik and Egiazarian (2007, 2008)."""

from eahr_ops.denoise.bm3d import Groups, block_variances, bm3d, denoise_planes, from_opponent, to_opponent

__all__ = ["Groups", "block_variances", "bm3d", "denoise_planes", "from_opponent", "to_opponent"]
