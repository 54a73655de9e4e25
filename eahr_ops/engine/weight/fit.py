"""A problem whose one data term can be given another weight, or other data."""

import copy
from dataclasses import dataclass

from pylops import LinearOperator

from eahr_ops._compute import arrays
from eahr_ops._types import Array
from eahr_ops.engine.problem import LeastSquares, Problem, Term
from eahr_ops.proximal import MaskedL2
from eahr_ops.proximal.fidelities import Fidelity


@dataclass(frozen=True)
class WeightedProblem:
    """`fidelity` is the data term `term` of `problem` at a weight of 1."""

    problem: Problem
    term: LeastSquares | Term
    fidelity: Fidelity

    @classmethod
    def of(cls, problem: Problem) -> "WeightedProblem":
        term, *others = problem.automatic
        if others:
            raise ValueError(
                'only one term can have weight="auto"; join the data of several with pylops.VStack'
            )
        if isinstance(term, Term):
            return cls(problem, term, term.function)
        assert term.data is not None
        observed = None if term.observed is None else term.observed.ravel()
        return cls(problem, term, MaskedL2(arrays.reshape(term.data), observed))

    @property
    def operator(self) -> LinearOperator:
        return (
            self.term.operator if isinstance(self.term, LeastSquares) else self.problem.operator_of(self.term)
        )

    def weighted(self, weight: float, data: Array | None = None) -> Problem:
        term = copy.copy(self.term)
        if isinstance(term, Term):
            term.function = self.fidelity.refitted(
                self.fidelity.readings[0] if data is None else data, weight
            )
        else:
            term.weight, term.is_auto = weight, False
            term.data = term.data if data is None else arrays.like(data, term.data)
        return self.problem.with_terms(
            [term if other is self.term else other for other in self.problem.terms]
        )
