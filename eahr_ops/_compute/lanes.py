"""float32 vectors for Numba kernels.

One row of an 8×8 block fills a vector of eight lanes, and a network's channels fill a wide one.
Spelling the lanes out makes vectorisation certain and compilation quick; LLVM lowers them to whatever the
processor has. Nothing here checks bounds.
Numba's cache does not watch this file: after editing it, delete the `*.nbi` files.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
# Four wide sums have to stay in registers. With AVX2, 32 lanes spill and run at 0.7 of the speed.
WIDE = 32 if "+avx512f" in codegen.get_host_cpu_features() else 16
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.FloatType(), width)
        super().__init__(name=f"eahr_ops.Lanes{width}")


_lanes = _Lanes(WIDTH)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _is_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _broadcast(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(ir.Constant(vector, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, vector.count), None))


def _reader(lanes: _Lanes, is_spread: bool) -> Any:
    @intrinsic
    def read(typing: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature, arguments)
            if is_spread:
                return _broadcast(builder, builder.load(address), lanes.vector)
            return builder.load(builder.bitcast(address, lanes.vector.as_pointer()), align=4)

        return (lanes(array, types.intp), emit) if _is_float32(array) else None

    return read


# ``load(array, index)`` gives the values from that flat position on; `spread` gives that one in every lane.
load, spread = _reader(_lanes, False), _reader(_lanes, True)
load_wide, spread_wide = _reader(_Lanes(WIDE), False), _reader(_Lanes(WIDE), True)


@intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, values.vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, values), emit) if _is_float32(array) else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(
            builder, context.cast(builder, arguments[0], signature.args[0], types.float32), _lanes.vector
        )

    return _lanes(value), emit


@intrinsic
def exceeds(typing: Any, left: Any, right: Any) -> Any:
    """1 in the lanes where left > right, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", *arguments), _lanes.vector)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def lanes_below(typing: Any, left: Any, right: Any) -> Any:
    """A bit for each lane where left < right."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *arguments), ir.IntType(WIDTH))
        return builder.zext(bits, cgutils.intp_t)

    return types.intp(_lanes, _lanes), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.intp(types.intp), emit


@intrinsic
def total(typing: Any, values: Any) -> Any:
    """The sum over the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for distance in (4, 2, 1):
            order = ir.Constant(ir.VectorType(_INDEX, WIDTH), [lane ^ distance for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_lanes), emit


def _define_arithmetic(instruction: str, *python_operators: Any) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, left), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature
        return (
            (lambda left, right: apply(left, right)) if left == right and isinstance(left, _Lanes) else None
        )

    for python_operator in python_operators:
        overload(python_operator)(choose)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
