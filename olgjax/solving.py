"""`solve`: from an economy to its global solution, with checkpoints if asked."""

import os
from collections.abc import Callable
from typing import Any

from olgjax.data import checks
from olgjax.data.methods import TOLERANCE, Named, checked_method
from olgjax.errors import ConvergenceError
from olgjax.solver.dated_training import solve_economy
from olgjax.solver.economies import Economy, require_economy
from olgjax.solver.resuming import asked_settings
from olgjax.solver.solution import Solution, fingerprint, in_the_long_run, require_solution
from olgjax.solver.training import require_reachable
from olgjax.storage.checkpoints import stores_in


def solve(
    economy: Economy,
    *,
    trainer: Named = "phased",
    accuracy: Named = "standard",
    encoder: Named = "moments",
    head: Named = "concave",
    init: Solution | None = None,
    seed: int = 0,
    tolerance: float = TOLERANCE,
    precision: str = "float32",
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> Solution:
    """Solve an economy's master equation globally.

    One with a projection or timetables is solved in calendar time, by the trainer's sweeps alone. Its status is that of
    the worst date.

    Args:
        trainer: `phased` (sweeps, then optax), `sweep`, or `adam` (the paper's method).
        accuracy: `draft`, `standard` or `high`.
        encoder: `moments`, `spline` or `slices`.
        head: `concave`, `paper`, `monotone` or `unconstrained`. Each of these four arguments may also be a mapping of
            changes to a named setting, such as `accuracy={"name": "draft", "samples": 512}`.
        init: the solution of a nearby economy, on the same grid, to start from.
        tolerance: a solution is `converged` if the population-weighted mean of its relative residual on fresh
            simulated states is below this, and its goods market clears to within the grid's error.
        precision: `float32` or `float64`, for training. The steady state is always in float64.
        checkpoints: a folder to keep them in until the solve ends. After an interruption, the same call resumes.
        progress: called with a line of text now and then; try `print`.

    Raises:
        InputError: before any work, naming the setting that cannot be used.
        ConvergenceError: if the result is not `converged`, unless `throw=False`. The error holds it as `result`.
            A steady state whose capital market does not clear always raises.
    """
    require_economy(economy)
    method = checked_method(
        trainer=trainer,
        accuracy=accuracy,
        encoder=encoder,
        head=head,
        seed=seed,
        tolerance=tolerance,
        precision=precision,
    )
    require_reachable(method)
    checks.flag("throw", throw)
    if init is not None:
        require_solution(init, "init")
    say = checks.progress("progress", progress)
    with stores_in(checkpoints, "train", lambda: training_settings(economy, method, init)) as stores:
        solution = solve_economy(economy, method, say, stores, init=init and in_the_long_run(init), throw=throw)
    if throw and not solution.converged:
        raise ConvergenceError(f"The solution is {solution.status}", solution)
    return solution


def training_settings(economy: Economy, method: dict[str, Any], init: Solution | None) -> dict[str, Any]:
    """All that decides the result. Checkpoints resume only under the same."""
    model = asked_settings(economy)
    return {"grid": model.pop("grid"), "model": model, **method, "init": {"fingerprint": init and fingerprint(init)}}
