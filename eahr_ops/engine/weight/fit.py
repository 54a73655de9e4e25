"""The data terms whose weight is "auto", which can be given a weight, or other data."""

import copy
from collections.abc import Sequence

from eahr_ops._compute import arrays
from eahr_ops._types import Array
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.proximal import MaskedL2
from eahr_ops.proximal.fidelities import Fidelity


def fidelity_of(term: LeastSquares | Term) -> Fidelity:
    """At a weight of 1."""
    if isinstance(term, Term):
        return term.function
    return MaskedL2(arrays.reshape(term.data), None if term.observed is None else term.observed.ravel())


def weighted(problem: Problem, weight: float, data: Sequence[Array] = ()) -> Problem:
    """All those terms share the weight. `data` has new values for each."""
    copies = {term: copy.copy(term) for term in problem.automatic}
    for number, term in enumerate(copies.values()):
        if isinstance(term, Term):
            term.function = term.function.refitted(
                data[number] if data else term.function.readings[0], weight
            )
        else:
            term.weight, term.is_auto = weight, False
            term.data = arrays.like(data[number], term.data) if data else term.data
    return problem.with_terms([copies.get(term, term) for term in problem.terms])
