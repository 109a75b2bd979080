"""Clearing the markets of a date, given the slope of households' value.

A pass over every household costs as much as a step of a simulation. So the search runs on a few households of each age
and income state, who stand for bands of wealth, and a pass over all of them then corrects what those few get wrong.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.grids import NODE, Field, Row, Rows, Slopes, rows, stack_rows
from olgjax.numerics.stages import Stages, by_windows, take_stages
from olgjax.olg.date import Aggregates, Date
from olgjax.olg.household import Choice
from olgjax.olg.markets import from_unknowns, to_unknowns
from olgjax.olg.model import Model
from olgjax.olg.records import Means
from olgjax.olg.state import State

Unknowns = Float[Array, "*date market"]
Gaps = Callable[[Unknowns], Unknowns]
_BANDS = 6
_MOST_STEPS, _MOST_CORRECTIONS = 20, 12
_TOLERANCE = {"float32": 2e-6, "float64": 1e-11}
_LAST_CORRECTION = {"float32": 2e-3, "float64": 1e-9}  # it leaves an error some hundred times smaller


def cleared(model: Model, state: State, aggregates: Aggregates, slope: Slopes, top_ratio: Row) -> Date:
    """The date whose markets clear, given its other aggregates."""
    assert model.anchors is not None
    markets = model.markets_to_clear
    band_masses, band_slopes = _bands(model, state, slope)

    def date_at(unknowns: Array) -> Date:
        values = from_unknowns(markets, jnp.moveaxis(unknowns, -1, 0), model.steady_earnings)
        return Date.given(model, dataclasses.replace(aggregates, markets=values))

    def gaps_by(means: Callable[[Date], Means]) -> Gaps:
        def gaps(unknowns: Array) -> Array:
            date = date_at(unknowns)
            outcomes = date.outcomes(means(date), markets)
            return jnp.stack(to_unknowns(markets, outcomes, model.steady_earnings), axis=-1) - unknowns

        return gaps

    def of_everyone(date: Date) -> Means:
        def choose(stages: Stages) -> Choice:
            return date.choose(take_stages(slope, stages), take_stages(top_ratio, stages), stages)

        return date.means(state, choose, markets)

    def of_bands(date: Date) -> Means:
        choice = date.household().at_slopes(band_slopes)
        return {each.reads: jnp.sum(band_masses * getattr(choice, each.reads), NODE, keepdims=True) for each in markets}

    steady = jnp.stack(to_unknowns(markets, model.anchors.markets, model.steady_earnings))
    guess = jnp.tile(steady, (*aggregates.probabilities.shape[:-2], len(aggregates.capital), 1))
    return date_at(clear(gaps_by(of_everyone), gaps_by(of_bands), guess))


def clear(gaps: Gaps, rough_gaps: Gaps, guess: Unknowns) -> Unknowns:
    """The unknowns at which each date's `gaps` vanish, given cheaper ones that move much as they do.

    Derivatives follow from the implicit function theorem.
    """
    count, kind = guess.shape[-1], guess.dtype.name

    def solve(gaps: Gaps, guess: Array) -> Array:
        def improve(search: tuple[Array, ...]) -> tuple[Array, ...]:
            unknowns, error, last_correction, _, corrections = search

            def respond(unknowns: Array, _: Array) -> tuple[Array, Array, Array]:
                gap = rough_gaps(unknowns) + error
                return gap, jnp.abs(gap).max(axis=-1), gap

            # The first search need be no closer than the rough gaps are.
            tolerance = jnp.where(corrections > 0, _TOLERANCE[kind], 1e-4)
            settings = {"most_steps": _MOST_STEPS, "memory": count, "damping": 0.9}
            best, _ = fixed_point(respond, unknowns, tolerance=tolerance, result=jnp.zeros_like(guess), **settings)
            goes_on = (last_correction > _LAST_CORRECTION[kind]) & (corrections < _MOST_CORRECTIONS)
            correction = jax.lax.cond(goes_on, lambda: gaps(best.point) - best.result, lambda: jnp.zeros_like(guess))
            return best.point, error + correction, jnp.nanmax(jnp.abs(correction)), goes_on, corrections + 1

        start = guess, jnp.zeros_like(guess), jnp.full((), jnp.inf, kind), jnp.array(True), jnp.zeros((), jnp.int32)
        return jax.lax.while_loop(lambda search: search[3], improve, start)[0]

    def solve_linear(linear: Gaps, right: Array) -> Array:
        columns = [linear(jnp.zeros_like(right).at[..., market].set(1.0)) for market in range(count)]
        return jnp.linalg.solve(jnp.stack(columns, axis=-1), right[..., None])[..., 0]

    return jax.lax.custom_root(gaps, guess, solve, solve_linear)


def _bands(model: Model, state: State, slope: Slopes) -> tuple[Rows, Rows]:
    """The mass and the mean slope of each band of wealth. The first is the borrowing limit alone."""
    nodes = len(model.nodes)
    band = np.r_[0, 1 + (_BANDS * np.linspace(0, 1, nodes - 1, endpoint=False) ** 0.7).astype(int)]
    members = jnp.asarray(band == np.unique(band)[:, None], slope.dtype)

    def summed(field: Field) -> Rows:
        flat = field.reshape(*field.shape[: NODE + 1], -1)
        return (members @ flat).reshape(*field.shape[:NODE], len(members), *field.shape[NODE + 1 :])

    def within(stages: Stages) -> tuple[Rows, Rows]:
        masses = model.distribution.masses(take_stages(state.cohorts, stages), stages) + 1e-15
        between = take_stages(slope, stages)
        twice_at_nodes = stack_rows(rows(between, 0, 1), between) + stack_rows(between, rows(between, -1, None))
        return summed(masses), summed(masses * twice_at_nodes)

    masses, sums = by_windows(within, model.age_steps, slope[..., 0, :, :].size)
    return masses, sums / (2 * masses)
