"""The equilibrium without aggregate risk, as a fixed point in capital and wealth by age."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from olgjax.numerics.anderson import Anderson
from olgjax.numerics.grids import Field
from olgjax.olg.distributions import distribution_for
from olgjax.olg.government import Scalar
from olgjax.olg.lattice import Lattice
from olgjax.olg.life_cycle import LifeCycle, follow_cohort, solve_life_cycle

TOLERANCE = 1e-9
_MOST_ITERATIONS = 400
_MEMORY = 8
_DAMPING = 0.15
_LONGEST_MOVE = 0.1  # in log capital: the supply of capital can be very elastic
_PATIENCE = 25  # iterations without halving the gap before starting again, with shorter moves

# Log capital, which sets prices, and then wealth by age over capital, which sets inheritances. Keeping them apart
# leaves prices defined when a guess makes nobody save.
Unknowns = Float[Array, " _unknown"]


class Equilibrium(eqx.Module):
    life: LifeCycle
    states: Field
    gap: Scalar  # the largest relative gap between the wealth supposed and the wealth chosen
    iterations: Array


def solve_equilibrium(lattice: Lattice, productivity: Scalar, depreciation: Scalar, rate_guess: Scalar) -> Equilibrium:
    """Differentiable through the implicit function theorem, and batchable."""
    weights = jnp.sqrt(lattice.mass / lattice.mass.sum())

    def respond(unknowns: Unknowns) -> tuple[Unknowns, LifeCycle, Field]:
        capital = jnp.exp(unknowns[0])
        wealth = capital * jnp.maximum(unknowns[1:], 0.0) / weights
        technology = productivity[None, None], depreciation[None, None]
        life = solve_life_cycle(lattice, lattice.budget(capital[None], (lattice.heirs @ wealth)[:, None], *technology))
        states = follow_cohort(lattice, life.saving)
        chosen = distribution_for(lattice).wealth(states)[:, 0]
        supply = lattice.mass @ chosen + 1e-12
        excess = 2 * (supply - capital) / (supply + capital)
        # Inheritances follow the shape of wealth at once, since little feeds back through them.
        return (
            jnp.concatenate([excess[None], (weights * chosen / supply - unknowns[1:]) * 0.5 / _DAMPING]),
            life,
            states,
        )

    share = lattice.firm.capital_share
    capital = lattice.total_labour * (share * productivity / jnp.maximum(rate_guess + depreciation, 0.01)) ** (
        1 / (1 - share)
    )
    hump = jnp.sin(jnp.pi * (jnp.arange(len(weights)) + 0.5) / len(weights)) ** 2
    guess = jnp.concatenate([jnp.log(capital)[None], weights * hump / (lattice.mass @ hump)])
    unknowns, iterations = lax.custom_root(lambda x: respond(x)[0], guess, _iterate, _solve_linear, has_aux=True)
    gap, life, states = respond(unknowns)
    return Equilibrium(life, states, jnp.abs(gap).max(), iterations)


class _Search(eqx.Module):
    point: Unknowns
    memory: Anderson
    best: Unknowns
    best_size: Scalar
    milestone: Scalar  # the gap when it last halved
    waited: Scalar
    caution: Scalar
    count: Scalar


def _iterate(gap_at: Callable[[Unknowns], Unknowns], guess: Unknowns) -> tuple[Unknowns, Scalar]:
    """Anderson's method with bounded moves, restarted from the best point whenever it stalls."""

    def step(search: _Search) -> _Search:
        gap = gap_at(search.point)
        size = jnp.nan_to_num(jnp.abs(gap).max(), nan=jnp.inf, posinf=jnp.inf)
        proposal, memory = search.memory.propose(search.point, gap, _DAMPING * search.caution)
        move = proposal - search.point
        # Far from the root the gap is flat and extrapolation misleads: walk towards the root instead.
        far = jnp.abs(gap[0]) > 1.0
        move = jnp.where(far, _DAMPING * gap, move)
        longest = jnp.maximum(jnp.abs(move[0]), jnp.linalg.norm(move[1:]) / 4)
        move = move * jnp.minimum(1.0, _LONGEST_MOVE * search.caution / longest)
        best = jnp.where(size < search.best_size, search.point, search.best)
        halved = size < search.milestone / 2
        restart = ~jnp.isfinite(size) | (~halved & (search.waited >= _PATIENCE))
        return _Search(
            point=jnp.where(restart, best, search.point + move),
            memory=memory.forget(restart | far),
            best=best,
            best_size=jnp.minimum(size, search.best_size),
            milestone=jnp.where(halved, size, search.milestone),
            waited=jnp.where(halved | restart, 0.0, search.waited + 1),
            caution=jnp.where(restart, search.caution * 0.6, search.caution),
            count=search.count + 1,
        )

    zero, infinity = jnp.zeros(()), jnp.full((), jnp.inf)
    start = _Search(guess, Anderson.empty(guess, _MEMORY), guess, infinity, infinity, zero, zero + 1, zero)
    found = lax.while_loop(lambda s: (s.best_size > TOLERANCE / 2) & (s.count < _MOST_ITERATIONS), step, start)
    return found.best, found.count


def _solve_linear(linear: Callable[[Unknowns], Unknowns], right: Unknowns) -> Unknowns:
    return jnp.linalg.solve(jax.jacfwd(linear)(right), right)
