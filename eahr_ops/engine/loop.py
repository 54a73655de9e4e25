"""The ADMM iteration itself: update u, update each split, and decide whether to stop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import threads
from eahr_ops._types import Array
from eahr_ops.engine.optimality import Optimality
from eahr_ops.engine.parts import buffered
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.setup import make_u_step, set_up
from eahr_ops.engine.splits import Split, may_run_together
from eahr_ops.engine.state import RelativeResiduals, Residuals, Solution, SplitState, Step

_MOST_LINEARISED_STEPS = (
    300  # linearised steps, after which the operators must be too ill-conditioned for them
)


@dataclass(frozen=True)
class Settings:
    """The arguments of `spadmm`, checked."""

    max_steps: int
    dual_step: float
    relaxation: float | None
    proximal: tuple[float, float]
    u_step: str
    stop: Callable[[Step], bool] = field(default_factory=RelativeResiduals)
    reweight: Callable[[Step], object] | None = None
    callback: Callable[[Step], object] | None = None
    record_objective: bool = False


def minimise(stated: Problem, initial: ArrayLike | Solution | None, settings: Settings) -> Solution:
    problem, name, estimate, splits, dtype = set_up(stated, initial, settings.u_step)
    relaxation = settings.relaxation or _relaxation(splits)
    u_step = partial(make_u_step, problem, splits, settings.proximal[0], relaxation, estimate.dtype)
    optimality = Optimality(problem, splits, settings.proximal[1], relaxation)
    solve_u, previous = u_step(name), np.empty_like(estimate)
    objectives: list[float] = []
    history: list[Residuals] = []
    status: Literal["converged", "step_limit", "stopped"] = "step_limit"

    are_apart = len(splits) > 2 and may_run_together(splits)

    def advance(some: Sequence[Split]) -> None:
        for split in some:
            split.advance(settings.proximal[1], settings.dual_step, relaxation)

    with threads.side_by_side(problem.size > 2**16) as solve_u.both:
        for number in range(1, settings.max_steps + 1):
            if number > _MOST_LINEARISED_STEPS and (settings.u_step, solve_u.name) == ("auto", "linearised"):
                solve_u = u_step("cg")
            estimate, previous = previous, estimate
            solve_u(previous, estimate)
            both = solve_u.both if are_apart else threads.in_turn
            both(partial(advance, splits[:1]), partial(advance, splits[1:]))
            history.append(_residuals(estimate, previous, splits, number))
            if settings.record_objective:
                objectives.append(stated.objective(optimality.feasible(estimate)))
            optimality.note(number, solve_u, estimate, previous, history[-1].change)
            step = Step(number, estimate.view(), history[-1], optimality)
            step.estimate.flags.writeable = False
            if settings.reweight is not None:
                settings.reweight(step)
            answer = None if settings.callback is None else settings.callback(step)
            if answer is True or answer is np.True_:
                status = "stopped"
                break
            if settings.stop(step):
                status = "converged"
                break
            for split in splits:
                split.adapt(number, solve_u.least_change)

    states = tuple(SplitState(split.variable, split.multiplier, split.penalty) for split in splits)
    estimate = optimality.feasible(estimate).astype(dtype, copy=False)
    notes: dict[str, Any] = {
        "_shapes": stated.split_shapes,
        "_is_annealed": any(split.is_annealed for split in splits),
    }
    return Solution(estimate, status, history, solve_u.name, states, objectives, **notes)


def _relaxation(splits: Sequence[Split]) -> float:
    if not all(split.is_convex for split in splits):
        return 1.0  # more makes a prox that jumps swing for ever
    return 1.7 if any(split.is_adapted for split in splits) else 1.8


def _residuals(estimate: Array, previous: Array, splits: Sequence[Split], number: int) -> Residuals:
    previous -= estimate  # only the move is needed from here on
    primal, dual, split_norm, multiplier_norm = (
        math.hypot(*(split.norms[which] for split in splits)) for which in range(4)
    )
    change, estimate_norm = (math.sqrt(buffered.inner(values, values)) for values in (previous, estimate))
    if not math.isfinite(change + primal):
        raise FloatingPointError(
            f"the iterates stopped being finite at step {number}; check each operator's adjoint and each prox"
        )
    return Residuals(change, primal, dual, estimate_norm, split_norm, multiplier_norm)
