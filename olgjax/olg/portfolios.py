"""Portfolios of capital and the safe bond, and the spread that clears their market.

Off its bounds, a household's holding k of capital solves spread = -Σ λ·J·m_j(x + J·k)/m(x), where m is the marginal
value, weighted by the attitude to risk, without a jump and after each. Its power -1/γ, the *ease*, is nearly linear in
wealth, and so are holdings. So both are held at a few knots of wealth, and Newton's method needs few steps.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.displacing import located, read_between, rows_at, unit_nodes
from olgjax.numerics.grids import NODE, Field, Nodes, Rows, Slopes, column, quadratic_nodes, slopes, sum_rows
from olgjax.numerics.roots import falling_root
from olgjax.olg.model import Model

AtKnots = Float[Array, "*#shock #knot #age #income #sample"]
ByJump = Float[Array, "jump knot age income sample"]
_NODES_A_KNOT, _FEWEST_KNOTS = 8, 21
_PASSES, _NEWTON_STEPS = 2, 2  # over the distributions after the jumps, and for each
_MOST_RESPONSE = 100.0  # of a risky share to the spread's logarithm; it binds where jumps are next to nothing
_WIDEST_SPREAD = 1.0
_TINY = 1e-30


class Portfolios(eqx.Module):
    bonds: AtKnots  # held by each household; a loan is negative
    spread: Float[Array, "*shock sample"]  # after the tax on capital income
    gap: Float[Array, "*shock sample"]  # bonds held less the government's debt, over all wealth


def knots_of(model: Model) -> Nodes:
    count = len(model.nodes)
    return quadratic_nodes(model.nodes[-1], min(count, max(_FEWEST_KNOTS, 1 + count // _NODES_A_KNOT)))


def at_knots(model: Model, level: Field, slope: Slopes) -> tuple[Rows, Rows]:
    nodes, knots = unit_nodes(len(model.nodes)), unit_nodes(len(knots_of(model)))
    return read_between(level, nodes, knots), read_between(slope, (nodes[1:] + nodes[:-1]) / 2, knots)


def at_nodes(model: Model, field: AtKnots) -> Rows:
    return read_between(field, unit_nodes(field.shape[NODE]), unit_nodes(len(model.nodes)))


def risky_shares(model: Model, cohorts: Field, bonds: AtKnots) -> Float[Array, "age sample"]:
    """Of each cohort's wealth. One that has none shows what it would do with a little."""
    knots, distribution = knots_of(model), model.distribution
    masses = dataclasses.replace(distribution, nodes=knots).masses(distribution.on_fewer_nodes(cohorts, len(knots)))
    masses = masses.at[1].add(1e-9)
    return 1 - jnp.sum(masses * bonds, axis=(0, 2)) / jnp.sum(masses * column(knots), axis=(0, 2))


def ease(model: Model, level: AtKnots, slope: AtKnots) -> AtKnots:
    """Of each cohort, from the value `at_knots` at every age. A cohort's wealth is that with which it enters the next.

    The last cohort chooses as it would for a bequest, however little it values one.
    """
    giving = dataclasses.replace(model.preferences, bequest_strength=jnp.ones((), level.dtype))
    bequest = dataclasses.replace(model, preferences=giving).bequest_utility
    last = at_knots(model, bequest, slopes(bequest, model.nodes))
    level, slope = (
        jnp.concatenate([field[:, 1:], jnp.broadcast_to(end, field[:, :1].shape)], axis=1)
        for field, end in zip((level, slope), last, strict=True)
    )
    attitude = model.attitude(last_horizon=1.0)
    log_margin = jnp.log(jnp.maximum(slope, _TINY)) + attitude.log_urgency(level)
    return fusion_barrier(jnp.exp(log_margin * (-1 / model.risk_aversion)))


class BondMarket(eqx.Module):
    knots: Nodes
    households: AtKnots  # their mass
    capital: Float[Array, " sample"]  # that they must hold
    sizes: Float[Array, " jump"]
    rates: Float[Array, "jump #sample"]
    risk_aversion: ArrayLike
    most_leverage: ArrayLike

    def cleared(self, ease_now: AtKnots, ease_after: Callable[[AtKnots], ByJump]) -> Portfolios:
        """`ease_after` each jump depends on who holds the capital, and so on what becomes of the distribution."""
        wealth = self._total(column(self.knots))

        def improve(_: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            after = ease_after(found[0])
            return jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, last: self._step(last[0], ease_now, after), found)

        alike = column(self.knots) * jnp.minimum(self.capital / wealth, self.most_leverage)
        start = jnp.broadcast_to(alike, self.households.shape), jnp.zeros_like(wealth)
        held, spread = jax.lax.fori_loop(0, _PASSES, improve, start)
        return Portfolios(column(self.knots) - held, spread, (self.capital - self._total(held)) / wealth)

    def _step(self, held: AtKnots, now: AtKnots, after: ByJump) -> tuple[AtKnots, Array]:
        """Each household's condition is made linear in its holding, and the market is cleared exactly with those."""
        wealth, sizes = column(self.knots), self.sizes.reshape(-1, 1, 1, 1, 1)
        weights = jnp.maximum(self.rates, 1e-9)[:, None, None, None] * sizes
        unit = 0.3 * jnp.abs(weights).sum(axis=0) + _TINY  # asinh(spread/unit) is a logarithm that has a sign
        below, share, width = located(wealth + sizes * held, self.knots)
        low, high = rows_at(after, below), rows_at(after, below + 1)
        landed = jnp.maximum(low + share * (high - low), 1e-3 * now)
        margins, rise = fusion_barrier((jnp.exp(self.risk_aversion * jnp.log(now / landed)), (high - low) / width))
        asked = -_over_jumps(weights / unit * margins)
        steepness = self.risk_aversion * _over_jumps(weights / unit * sizes * margins * rise / landed)
        response = wealth / jnp.maximum(wealth * steepness * jax.lax.rsqrt(1 + asked**2), 1 / _MOST_RESPONSE)
        asked, response = fusion_barrier((jnp.arcsinh(asked), response))

        def holdings(price: Array) -> AtKnots:
            return jnp.clip(held + (price - asked) * response, 0.0, self.most_leverage * wealth)

        guess = jax.lax.stop_gradient(self._total(asked * wealth) / self._total(wealth))
        price = falling_root(lambda price: self.capital - self._total(holdings(price)), guess)
        return holdings(price), jnp.clip(unit[0, 0, 0] * jnp.sinh(price), -_WIDEST_SPREAD, _WIDEST_SPREAD)

    def _total(self, field: AtKnots) -> Float[Array, " sample"]:
        return sum_rows(self.households * field).sum(axis=(0, 1, 2))


def _over_jumps(terms: ByJump) -> Any:
    return sum(terms[1:], terms[0])
