"""Arrays of any library, through the array API: where they live, how they move, and sums over them.

An array is foreign if it is PyTorch's, JAX's or CuPy's. NumPy's live on the host, and get compiled kernels.
Number types are named as NumPy names them, whatever the library.
"""

import math
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np
from numpy.typing import DTypeLike

from eahr_ops._compute.jit import kernel
from eahr_ops._types import AnyArray, Shape

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
_namespaces: dict[type, Any] = {}  # each step asks many times


def namespace(values: object) -> Any:
    """The array API's functions for these values, called `xp` by custom. NumPy's, unless they are foreign."""
    if (kind := type(values)) not in _namespaces:
        is_array = compat.is_array_api_obj(values) and not compat.is_dask_array(values)
        is_other = is_array and not isinstance(values, np.ndarray | np.generic)
        _namespaces[kind] = compat.array_namespace(values) if is_other else np
    return _namespaces[kind]


def is_foreign(values: object) -> bool:
    return namespace(values) is not np


def to_host(values: Any) -> Any:
    """A foreign array as NumPy's, without its gradient. Anything else stays as it is."""
    if not is_foreign(values):
        return values
    if compat.is_torch_array(values):
        return (values.float() if "bfloat" in str(values.dtype) else values).numpy(force=True)
    if compat.is_jax_array(values):
        import jax

        return np.array(jax.lax.stop_gradient(values))
    return values.get() if compat.is_cupy_array(values) else np.from_dlpack(values)


def is_tracked(values: object) -> bool:
    """Whether PyTorch or JAX is taking a gradient through it."""
    return getattr(values, "requires_grad", False) or hasattr(values, "_trace")


def dtype_of(values: AnyArray) -> np.dtype:
    return np.dtype(str(values.dtype).split(".")[-1]) if is_foreign(values) else np.asarray(values).dtype


def is_complex(values: AnyArray) -> bool:
    return dtype_of(values).kind == "c"


def real_type(values: AnyArray) -> np.dtype:
    """Single precision stays single. Everything else is computed in double."""
    return _SINGLE if dtype_of(values).char in "fF" else _DOUBLE


def complex_type(dtype: DTypeLike, is_complex: object = True) -> np.dtype:
    """Of the same precision. Without `is_complex` it is `dtype` itself."""
    return np.result_type(dtype, np.complex64 if is_complex else bool)


class Backend(NamedTuple):
    """An array library, and one of its devices."""

    xp: Any = np
    device: Any = "cpu"

    def __hash__(self) -> int:
        return hash(self.xp)  # a CuPy device has none

    def asarray(self, values: Any, dtype: DTypeLike | None = None) -> AnyArray:
        """Gradients flow on if the values are of this library already."""
        if self.xp is np:
            return np.asarray(to_host(values), dtype)
        if namespace(values) is not self.xp:
            return self.xp.asarray(np.array(to_host(values), dtype, order="C"), device=self.device)
        wanted = getattr(self.xp, np.dtype(dtype or dtype_of(values)).name)
        return self.xp.astype(values, wanted, copy=False, device=self.device)

    def zeros(self, shape: Shape, dtype: DTypeLike) -> AnyArray:
        return self.xp.zeros(shape, dtype=getattr(self.xp, np.dtype(dtype).name), device=self.device)


HOST = Backend()


def backend_of(*values: object) -> Backend:
    """That of the first foreign array."""
    foreign = [Backend(namespace(array), compat.device(array)) for array in values if is_foreign(array)]
    if any(other.xp is not foreign[0].xp for other in foreign):
        raise TypeError("the arrays are of two libraries; keep to one, beside NumPy")
    return foreign[0] if foreign else HOST


def torch_backend(device: Any) -> Backend:
    """For a PyTorch device or its name."""
    try:
        import array_api_compat.torch as xp
    except ImportError:
        raise ValueError('a device needs PyTorch: install "eahr-ops[torch]", or leave it out') from None
    try:
        float(probe := xp.ones((), device=device) + 1)
        return Backend(xp, probe.device)
    except Exception as error:  # each kind of device fails in its own way
        cause = str(error).partition("\n")[0]
        raise ValueError(f"PyTorch cannot use the device {device!r} ({cause}); leave it out") from None


def device_memory(device: str | None) -> float:
    """All that a PyTorch device has, in bytes. It is infinite for the host, and for one that does not say."""
    if device is None:
        return math.inf
    import torch

    report = getattr(torch.get_device_module(device), "mem_get_info", None)
    return report(device)[1] if report else math.inf


def as_array(values: Any, dtype: DTypeLike | None = None) -> AnyArray:
    """An array stays in its library. Numbers and lists become NumPy's."""
    return backend_of(values).asarray(values, dtype)


def like(values: Any, other: AnyArray) -> AnyArray:
    """In the library, on the device and in the precision of `other`. Flags stay flags."""
    kind = dtype_of(values).kind
    dtype = bool if kind == "b" else complex_type(real_type(other), kind == "c")
    return backend_of(other).asarray(values, dtype)


def as_floats(values: Any) -> AnyArray:
    """In the precision of `real_type`."""
    return as_array(values, complex_type(real_type(values), is_complex(values)))


def in_double(values: Any) -> AnyArray:
    """A foreign array keeps its precision, as its device may have no other."""
    return (
        as_floats(values) if is_foreign(values) else np.asarray(values, complex_type("d", is_complex(values)))
    )


class Mirror(dict):
    """`like` for the arrays that a part holds. It sends each to a device only once."""

    def __call__(self, held: Any, other: AnyArray) -> AnyArray:
        if not (is_foreign(held) or is_foreign(other)):  # a user may change NumPy's arrays in place
            return (
                held
                if isinstance(held, np.ndarray) and held.dtype in (bool, other.dtype)
                else like(held, other)
            )
        if (key := (id(held), backend_of(other), real_type(other))) not in self:
            self[key] = held, like(held, other)  # keeping it alive keeps its id unique
        return self[key][1]


def size(values: Any) -> int:
    return math.prod(np.shape(values))


def reshape(values: AnyArray, shape: Shape = (-1,)) -> AnyArray:
    return namespace(values).reshape(values, shape)


def real(values: AnyArray) -> AnyArray:
    return namespace(values).real(values) if is_complex(values) else values


def conj(values: AnyArray) -> AnyArray:
    return namespace(values).conj(values)


def repeated(values: AnyArray, shape: Shape) -> AnyArray:
    """A flat copy of the values, broadcast to `shape`."""
    xp = namespace(values)
    return reshape(xp.astype(xp.broadcast_to(values, shape), values.dtype))


def into(out: AnyArray, name: str, first: AnyArray, second: AnyArray) -> AnyArray:
    """The array API's function of this name. NumPy reuses the memory of `out`, unless that is None."""
    if is_foreign(first):
        return getattr(namespace(first), name)(first, second)
    return getattr(np, name)(first, second, out=out)


def add_at(total: AnyArray, index: Any, values: AnyArray) -> AnyArray:
    """`total` with the values added at `index`: in place, where the library allows it."""
    if compat.is_jax_array(total):
        return total.at[index].add(values)
    total[index] += values
    return total


def embedded(values: AnyArray, shape: Shape, index: Any) -> AnyArray:
    """Zeros of `shape`, with the values at `index`."""
    return add_at(backend_of(values).zeros(shape, dtype_of(values)), index, values)


def as_reals(values: np.ndarray) -> np.ndarray:
    """A flat view in which a complex number is two real ones."""
    return values.reshape(-1).view(values.real.dtype)


@kernel
def _inner(left: np.ndarray, right: np.ndarray) -> float:
    result = left.dtype.type(0)
    for index in range(left.size):
        result += left[index] * right[index]
    return result


def inner(left: AnyArray, right: AnyArray) -> Any:
    """The real part of a dot product. On the host it starts no BLAS threads beside ours."""
    if is_foreign(left):
        return real(namespace(left).vecdot(reshape(left), reshape(right)))
    return float(_inner(as_reals(left), as_reals(right)))


def number(value: Any) -> float:
    """It waits for the device."""
    return float(to_host(value))


def norm(values: AnyArray) -> float:
    """‖values‖. The host sums it in double precision."""
    if is_foreign(values):
        return math.sqrt(number(inner(values, values)))
    reals = as_reals(np.ascontiguousarray(values))
    return math.sqrt(np.einsum("i,i", reals, reals, dtype=float))


def peak(values: AnyArray) -> float:
    """The largest modulus."""
    return number(namespace(values).max(abs(values)))


@kernel
def _moments(values: np.ndarray) -> tuple[float, float]:
    total = squares = values.dtype.type(0)
    origin = values[values.size // 2]  # so that an offset does not drown the rest
    for index in range(values.size):
        total += values[index] - origin
        squares += (values[index] - origin) * (values[index] - origin)
    return total, squares


def spread(values: AnyArray) -> float:
    """The norm about the mean."""
    if is_foreign(values) or is_complex(values):
        return norm(values - namespace(values).mean(values))
    total, squares = _moments(values.reshape(-1))
    return math.sqrt(max(squares - total**2 / values.size, 0))
