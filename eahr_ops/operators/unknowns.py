"""Several unknowns as the blocks of one."""

import itertools
import math
from collections.abc import Sequence

from pylops import LinearOperator

from eahr_ops._compute.arrays import embedded, reshape
from eahr_ops._types import AnyArray, Shape
from eahr_ops.operators.base import BufferedOperator, checked_shape


class Unknown(BufferedOperator):
    """Picks one block out of the stack of all. `grid` is the shape of the pixels that the blocks share."""

    def __init__(self, stack: Shape, grid: Shape, number: int, start: int, shape: Shape) -> None:
        super().__init__(stack, shape)
        self.block_grid, self.number, self._part = grid, number, slice(start, start + math.prod(shape))

    def apply(self, image: AnyArray) -> AnyArray:
        return reshape(reshape(image)[self._part], self.dimsd)

    def apply_adjoint(self, values: AnyArray) -> AnyArray:
        return reshape(embedded(reshape(values), self.shape[1:], self._part), self.dims)


def unknowns(*shapes: Sequence[int]) -> tuple[LinearOperator, ...]:
    """One operator for each of several unknowns, to write terms such as ``gradient @ u - w``.

    The problem's estimate is then their stack, and ``u @ solution.estimate`` takes u out of it. Put the
    components of a vector field first: if each shape ends in the shortest, the Fourier step can apply.

    Parameters
    ----------
    *shapes
        That of each unknown.

    Returns
    -------
    tuple of pylops.LinearOperator
        For each, the operator that takes it out of the stack.

    Examples
    --------
    >>> import numpy as np
    >>> u, w = unknowns((4, 5), (2, 4, 5))
    >>> u.dims, (w @ np.zeros(u.dims)).shape
    ((3, 4, 5), (2, 4, 5))
    """
    blocks = [checked_shape(shape) for shape in shapes]
    if len(blocks) < 2:
        raise ValueError("unknowns takes two or more shapes, as in unknowns(shape, (2, *shape))")
    grid, ends = min(blocks, key=len), [0, *itertools.accumulate(map(math.prod, blocks))]
    is_shared = all(block[-len(grid) :] == grid for block in blocks)
    stack = (ends[-1] // math.prod(grid), *grid) if is_shared else (ends[-1],)
    return tuple(
        Unknown(stack, grid if is_shared else block, number, ends[number], block)
        for number, block in enumerate(blocks)
    )
