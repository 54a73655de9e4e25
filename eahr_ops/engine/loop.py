"""The ADMM iteration: one step from state to state, and the loop that looks at its numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays, threads
from eahr_ops.engine.optimality import Optimality
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.setup import make_u_step, set_up
from eahr_ops.engine.splits import ADAPT_AT, Split, State
from eahr_ops.engine.state import HostStep, Residuals, Solution, SplitState, Step
from eahr_ops.engine.u_steps.fourier import UStep

_MOST_LINEARISED_STEPS = 300  # after which the operators must be too ill-conditioned for them
_LOOK_EVERY = 5  # steps, with foreign arrays: reading a number stalls their device
_UNMEASURED = Residuals(*[math.nan] * 6)


@dataclass(frozen=True)
class Settings:
    """The arguments of `spadmm`, checked. `backend` `is_borrowed` if the problem's own is NumPy's."""

    backend: arrays.Backend
    is_borrowed: bool
    max_steps: int
    dual_step: float
    relaxation: float | None
    proximal: tuple[float, float]
    u_step: str
    stop: Callable[[Step], bool]
    reweight: Callable[[Step], object] | None
    callback: Callable[[Step], object] | None
    record_objective: bool


def advance(state: State, solve_u: UStep, update: Callable[[Split], Split], both: threads.Pair) -> State:
    """One step. It reads no number and changes no foreign array, but NumPy reuses the old state's memory."""
    state = solve_u(state)
    first, rest = both(lambda: [*map(update, state.splits[:1])], lambda: [*map(update, state.splits[1:])])
    return state._replace(splits=first + rest)


def minimise(stated: Problem, initial: ArrayLike | Solution | None, settings: Settings) -> Solution:
    problem, name, state, dtype = set_up(stated, initial, settings.u_step, settings.backend)
    relaxation, is_on_host = settings.relaxation or _relaxation(state.splits), settings.backend.xp is np
    u_step = partial(
        make_u_step,
        problem,
        settings.backend,
        arrays.dtype_of(state.estimate),
        settings.proximal[0],
        relaxation,
    )
    update = partial(
        Split.advanced, proximal=settings.proximal[1], dual_step=settings.dual_step, relaxation=relaxation
    )
    optimality = Optimality(problem, state.splits, settings.proximal[1], relaxation)
    solve_u, adapts = u_step(name), any(split.is_adapted for split in state.splits)
    objectives: list[float] = []
    history: list[Residuals] = []
    status: Literal["converged", "step_limit", "stopped"] = "step_limit"

    with threads.side_by_side(is_on_host and problem.size > 2**16) as solve_u.both:
        are_apart = _may_run_together(state.splits)
        for number in range(1, settings.max_steps + 1):
            if number > _MOST_LINEARISED_STEPS and (settings.u_step, solve_u.name) == ("auto", "linearised"):
                solve_u = u_step("cg")
            state = advance(state, solve_u, update, solve_u.both if are_apart else threads.in_turn)
            residuals = _UNMEASURED
            is_due = (
                number % _LOOK_EVERY == 0 or number == settings.max_steps or (adapts and number in ADAPT_AT)
            )
            if is_due or is_on_host or settings.callback:
                state = state._replace(splits=[split.measured() for split in state.splits])
                residuals = _residuals(state, number)
                history += [residuals] * (number - len(history))
            if settings.record_objective:
                objectives.append(stated.objective(optimality.feasible(state.estimate)))
            is_optimal = partial(optimality.holds, state, solve_u, history, number)
            step = (HostStep if settings.is_borrowed else Step)(
                number, _read_only(state.estimate), residuals, is_optimal
            )
            if settings.reweight is not None:
                settings.reweight(step)
            answer = None if settings.callback is None else settings.callback(step)
            if answer is True or answer is np.True_:
                status = "stopped"
                break
            if settings.stop(step):
                status = "converged"
                break
            del step, is_optimal  # or they would hold this state's memory through the next step
            state = state._replace(
                splits=[split.adapted(number, solve_u.least_change) for split in state.splits]
            )

    history += [_residuals(state, number) for _ in range(number - len(history))]
    states = tuple(SplitState(split.variable, split.multiplier, split.penalty) for split in state.splits)
    estimate = arrays.as_array(optimality.feasible(state.estimate), dtype)
    notes: dict[str, Any] = {
        "_shapes": stated.split_shapes,
        "_is_annealed": any(split.is_annealed for split in state.splits),
    }
    estimate = arrays.to_host(estimate) if settings.is_borrowed else estimate
    return Solution(estimate, status, history, solve_u.name, states, objectives, **notes)


def _read_only(estimate: Any) -> Any:
    if not arrays.is_foreign(estimate):
        (estimate := estimate.view()).flags.writeable = False
    return estimate


def _may_run_together(splits: Sequence[Split]) -> bool:
    """If there are enough, and each prox is an object of its own that calls no stranger's code."""
    functions = {
        id(split.term.function)
        for split in splits
        if any(getattr(split.term.function, name, False) for name in ("is_portable", "is_thread_safe"))
    }
    return len(functions) == len(splits) > 2


def _relaxation(splits: Sequence[Split]) -> float:
    if not all(split.is_convex for split in splits):
        return 1.0  # more makes a prox that jumps swing for ever
    return 1.7 if any(split.is_adapted for split in splits) else 1.8


def _residuals(state: State, number: int) -> Residuals:
    norms = [split.measured().norms for split in state.splits]
    primal, dual, split_norm, multiplier_norm = map(math.hypot, [0] * 4, *norms)
    change, estimate_norm = (
        math.sqrt(arrays.number(arrays.inner(values, values))) for values in (state.move, state.estimate)
    )
    if not math.isfinite(change + primal):
        raise FloatingPointError(
            f"the iterates stopped being finite at step {number}; check each operator's adjoint and each prox"
        )
    return Residuals(change, primal, dual, estimate_norm, split_norm, multiplier_norm)
