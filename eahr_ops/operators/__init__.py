"""PyLops operators with exact adjoints and declared spectra."""

from eahr_ops.operators.base import Identity
from eahr_ops.operators.blur import Blur
from eahr_ops.operators.framelet import Framelet
from eahr_ops.operators.gradient import Gradient, Hessian
from eahr_ops.operators.laplacian import Laplacian
from eahr_ops.operators.unknowns import unknowns

__all__ = ["Blur", "Framelet", "Gradient", "Hessian", "Identity", "Laplacian", "unknowns"]
