"""For stages that take tensors as well as NumPy's arrays."""

from eahr_ops._compute.arrays import like, namespace, to_host

__all__ = ["like", "namespace", "to_host"]
