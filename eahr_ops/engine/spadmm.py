"""The entry of the engine, and its one loop."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eahr_ops._compute import arrays, jit
from eahr_ops.engine.loop import Settings, minimise
from eahr_ops.engine.parts import calls, probing
from eahr_ops.engine.problem import Problem
from eahr_ops.engine.setup import U_STEPS, check_borders, checked_start
from eahr_ops.engine.state import RelativeResiduals, Solution, Step
from eahr_ops.engine.weight.search import at_best_weight

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def spadmm(
    problem: Problem,
    *,
    initial: ArrayLike | Solution | None = None,
    max_steps: int = 500,
    stop: Callable[[Step], bool] | None = None,
    dual_step: float | None = None,
    relaxation: float | None = None,
    proximal: tuple[float, float] = (0.0, 0.0),
    u_step: str = "auto",
    reweight: Callable[[Step], object] | None = None,
    callback: Callable[[Step], object] | None = None,
    tolerance: float | None = None,
    record_objective: bool = False,
    device: Any = None,
) -> Solution:
    """Minimise `problem` by semi-proximal ADMM.

    Parameters
    ----------
    problem
        The terms.
    initial
        A first u, a tuple of one for each of the `unknowns`, or an earlier `Solution` to go on from. By
        default it is made from the data; or if you set every penalty, u = k = λ = 0.
    max_steps
        Reaching it is a status, not an error.
    stop
        The stopping rule; `RelativeResiduals()` by default.
    dual_step
        η, in (0, (1 + √5)/2). By default 1.
    relaxation
        Over-relaxation, in (0, 2): the alternative to η, and usually the quicker. By default 1.7, or
        1.8 if you set every penalty; and 1 if `dual_step` is given or a term is not convex.
    proximal
        (ρ1, ρ2), for the semi-proximal terms S1 = ρ1·I and S2 = ρ2·I.
    u_step
        "fourier", "cg", "linearised", or "auto": Fourier if every operator is circulant but for a mask,
        and otherwise whichever of the other two suits the problem.
    reweight
        Called after each step, to update the terms' functions or penalties.
    callback
        Called after each step. Returning True stops the solve.
    tolerance
        Short for ``stop=RelativeResiduals(tolerance)``.
    record_objective
        Whether to fill `Solution.objectives`, which costs about two steps for each.
    device
        A PyTorch device, such as "cuda", on which to solve a problem of NumPy arrays. Stock parts, denoisers,
        callbacks and the result still get NumPy's. A problem of tensors is solved where they are.

    Returns
    -------
    Solution
        The estimate, why it stopped, and the residuals of each step.

    Raises
    ------
    FloatingPointError
        If the iterates stop being finite.

    References
    ----------
    Fazel, Pong, Sun and Tseng, "Hankel matrix rank minimization with applications to system identification
    and realization", 2013.
    """
    dual_step, relaxation = _checked_steps(dual_step, relaxation)
    if max_steps < 1:
        raise ValueError(f"max_steps must be at least 1; got {max_steps!r}")
    if np.shape(proximal) != (2,) or not all(0 <= value < math.inf for value in proximal):
        raise ValueError(f"proximal must be two numbers (ρ1, ρ2), neither negative; got {proximal!r}")
    if stop is not None and tolerance is not None:
        raise ValueError("tolerance belongs to the default stopping rule; give either it or stop")
    stop = stop or (RelativeResiduals() if tolerance is None else RelativeResiduals(tolerance))
    if u_step not in U_STEPS:
        raise ValueError(f"u_step must be one of {', '.join(U_STEPS)}; got {u_step!r}")
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, as in Problem(*terms); got {type(problem).__name__}")
    own = problem.backend(first := checked_start(problem, initial))
    is_borrowed = device is not None and own.xp is np
    backend = arrays.torch_backend(device) if is_borrowed else own
    settings = Settings(
        backend,
        is_borrowed,
        max_steps,
        dual_step,
        relaxation,
        (float(proximal[0]), float(proximal[1])),
        u_step,
        stop,
        reweight,
        callback,
        record_objective,
    )
    jit.keep_freed_arrays()
    with probing.remembering(), calls.stated_in(own.zeros((), problem.precision(first))):
        check_borders(problem)
        return (at_best_weight if problem.automatic else minimise)(problem, initial, settings)


def _checked_steps(dual_step: float | None, relaxation: float | None) -> tuple[float, float | None]:
    if relaxation is None and dual_step is not None:
        relaxation = 1.0
    dual_step = 1.0 if dual_step is None else dual_step
    if not 0 < dual_step < GOLDEN_RATIO:
        raise ValueError(f"dual_step must lie between 0 and (1 + √5)/2 ≈ 1.618; got {dual_step!r}")
    if relaxation is not None and not 0 < relaxation < 2:
        raise ValueError(f"relaxation must lie between 0 and 2; got {relaxation!r}")
    if relaxation not in (None, 1) and dual_step != 1:
        raise ValueError("dual_step and relaxation need not converge together; leave one of them at 1")
    return dual_step, relaxation
