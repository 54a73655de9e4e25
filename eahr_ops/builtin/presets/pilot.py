"""The first estimate of the presets that go on with a denoiser."""

from eahr_ops.builtin.presets.fidelity_laws import eahr_fidelity
from eahr_ops.engine import Problem, Solution, Term
from eahr_ops.model.observation import Observation
from eahr_ops.proximal import WeightedNorm


def hybrid_pilot(seen: Observation) -> Solution:
    """The hybrid model with constant weights, on the denoised data."""
    norm = WeightedNorm(0.9, 0.1, components=len(seen.axes))
    return seen.solve(Problem(seen.data_term(eahr_fidelity(seen)), Term(norm, seen.gradient, seen.penalty)))
