"""The one loop that finds a point where a gap vanishes: Anderson's acceleration of x = x + damping·gap(x).

It runs on the host if the guess is a NumPy array, and as one `while_loop` if it is JAX's. Leading axes of the guess are
a batch of separate problems.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

Point = Float[Array | np.ndarray, "*batch size"]
_CAUTION = 0.6  # each restart shortens the moves by this factor


class Trial(NamedTuple):
    point: Any
    size: Any  # of the gap there
    result: Any


class _Search(NamedTuple):
    point: Any
    best: Trial
    points: Any  # (*batch, memory, size), newest first
    gaps: Any
    remembered: Any
    milestone: Any  # the gap's size when it last halved
    waited: Any
    caution: Any
    steps: Any


def fixed_point(
    respond: Callable[[Any, Any], tuple[Any, Any, Any]],
    guess: Point,
    *,
    tolerance: Any,
    most_steps: int,
    memory: int,
    damping: float,
    result: Any = None,
    patience: int | float = math.inf,
    restrain: Callable[[Any, Any, Any, Any], Any] = lambda point, move, gap, caution: move,
    misleads: Callable[[Any, Any], Any] = lambda gap, last_gap: False,
) -> tuple[Trial, Any]:
    """The best trial, and the number of steps taken. Its `size` says whether it met the tolerance.

    Args:
        respond: from a point and the best result so far, to the gap there, its size, and a result.
        result: stands in for the best one at first. Under jit it gives the result's shape.
        patience: after this many steps without halving the size, or at one that is not finite, start again from the
            best point with more caution.
        restrain: shortens a proposed move.
        misleads: whether to forget the earlier points, given this gap and the last.
    """
    xp: Any = guess.__array_namespace__()

    def pick(condition: Any, new: Any, old: Any) -> Any:
        if xp is np and np.ndim(condition) == 0:
            return new if condition else old
        # A condition has the batch's axes, which come first.
        return jax.tree.map(lambda a, b: xp.where(xp.transpose(condition), a.T, b.T).T, new, old)

    def step(search: _Search) -> _Search:
        point, caution = search.point, search.caution
        gap, size, result = respond(point, search.best.result)
        size = xp.nan_to_num(size, nan=xp.inf, posinf=xp.inf)
        best = pick(size <= search.best.size, Trial(point, size, result), search.best)
        remembered = xp.where(misleads(gap, search.gaps[..., 0, :]), 0, search.remembered)
        move = _anderson_move(point, gap, search.points, search.gaps, remembered, (damping * caution)[..., None])
        halved = size < search.milestone / 2
        restart = ~xp.isfinite(size) | (~halved & (search.waited >= patience))
        return _Search(
            point=pick(restart | (best.size <= tolerance), best.point, point + restrain(point, move, gap, caution)),
            best=best,
            points=xp.concatenate([point[..., None, :], search.points[..., :-1, :]], axis=-2),
            gaps=xp.concatenate([gap[..., None, :], search.gaps[..., :-1, :]], axis=-2),
            remembered=xp.where(restart, 0, remembered + 1),
            milestone=xp.where(halved, size, search.milestone),
            waited=xp.where(halved | restart, 0, search.waited + 1),
            caution=xp.where(restart, caution * _CAUTION, caution),
            steps=search.steps + 1,
        )

    def goes_on(search: _Search) -> Any:
        hopeful = xp.isfinite(search.best.size) | (search.steps == 0)
        return xp.any(hopeful & (search.best.size > tolerance)) & (search.steps < most_steps)

    zero = xp.zeros(guess.shape[:-1], guess.dtype)
    past = xp.zeros((*zero.shape, memory, guess.shape[-1]), guess.dtype)
    untried = Trial(guess, zero + xp.inf, result)
    search = _Search(guess, untried, past, past, zero, untried.size, zero, zero + 1, xp.zeros((), guess.dtype))
    if xp is not np:
        search = jax.lax.while_loop(goes_on, step, search)
    while xp is np and goes_on(search):
        search = step(search)
    return search.best, search.steps


def _anderson_move(point: Point, gap: Point, points: Any, gaps: Any, remembered: ArrayLike, damping: Any) -> Point:
    """To where a linear model of the remembered gaps has its least, and a damped step on from there."""
    xp: Any = point.__array_namespace__()
    known = (xp.arange(points.shape[-2]) < xp.expand_dims(remembered, -1))[..., None]
    gap_changes = xp.where(known, gap[..., None, :] - gaps, 0.0)
    point_changes = xp.where(known, point[..., None, :] - points, 0.0)
    lengths = xp.maximum(xp.linalg.norm(gap_changes, axis=-1, keepdims=True), np.finfo(gap.dtype).tiny ** 0.4)
    unit = gap_changes / lengths
    ridge = 100 * np.finfo(gap.dtype).eps * xp.eye(unit.shape[-2], dtype=gap.dtype)
    weights = xp.linalg.solve(unit @ unit.mT + ridge, unit @ gap[..., None]) / lengths
    return damping * gap - (weights.mT @ (point_changes + damping[..., None] * gap_changes))[..., 0, :]
