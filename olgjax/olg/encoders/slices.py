"""The paper's encoder with idiosyncratic risk: the distribution of wealth at a few ages."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.errors import InputError
from olgjax.numerics.grids import Field, Nodes
from olgjax.olg.distributions import Distribution
from olgjax.olg.encoders.encoder import Encoder, require_one_type
from olgjax.olg.encoders.spline import Cells, knot_cells, last_working_cell
from olgjax.olg.parameters import Parameters

Shares = Float[Array, " node"]
MOST_NUMBERS = 200
_FEWEST_SLICES = 3  # the first age, retirement and the last age
# Slices are closer among the young, whose distribution changes shape fastest, and the oldest, who leave most bequests.
_STRETCHES = ((0.1, 1.4), (0.93, 1.0), (1.0, 1.6))
_NEWTON_STEPS = 60
_STEP_SIZES = (1.0, 0.9, 0.75, 0.5, 0.2, 0.02, 0.0)
_REACH = 12.0  # standard deviations; further out, the least change in the leading coefficient would swamp the rest
_RIDGE = 1e-5  # a slice on fewer nodes than it has moments would otherwise need infinite coefficients
_TINY = 1e-12


class Slices(Encoder):
    """Capital, and for each slice of age and each income state a mass near zero and an exponentiated polynomial.

    The polynomial is in √wealth. It is coded by the first `degree` moments of √wealth above `near_zero`, which fix
    its coefficients and, unlike them, are linear in the distribution. By default there are as many slices as fit.
    """

    ages: int | None = eqx.field(static=True, default=None)
    degree: int = eqx.field(static=True, default=6)
    near_zero: float = eqx.field(static=True, default=0.05)

    def check(self, economy: Parameters) -> None:
        require_one_type("slices", economy)
        _, _, ages, incomes = economy.shape
        if incomes == 1:
            raise InputError(
                "encoder=slices describes how wealth is spread within a cohort, but this economy has one income state, "
                "so each cohort has one wealth. Use encoder=spline or encoder=moments."
            )
        slices = min(self.ages or _FEWEST_SLICES, ages)
        if slices > self._most_slices(incomes):
            raise InputError(
                f"encoder=slices keeps to {MOST_NUMBERS} numbers, but {slices} slices of degree {self.degree} for "
                f"{incomes} income states need {1 + slices * incomes * (1 + self.degree)}. "
                f"Lower {'encoder.ages or ' if self.ages else ''}encoder.degree, or use encoder=moments."
            )
        if self.near_zero >= (top := economy.grid.top):
            raise InputError(f"encoder.near_zero is {self.near_zero:g}. Put it well below grid.wealth_max ({top:g}).")

    def cells(self, distribution: Distribution) -> Cells:
        """The age cells that are slices."""
        return knot_cells(distribution, self.ages or self._most_slices(len(distribution.workforce.shares)), _STRETCHES)

    def encode(self, distribution: Distribution, cohorts: Field) -> Float[Array, "code sample"]:
        above = distribution.nodes > self.near_zero
        powers = jnp.stack([_roots(distribution.nodes) ** power * above for power in range(1, self.degree + 1)])
        statistics = self._scales(distribution)[:, None] * jnp.vstack([~above, powers])
        moments = jnp.tensordot(statistics, jnp.take(cohorts, self.cells(distribution), axis=1, mode="clip"), 1)
        return jnp.vstack(
            [distribution.population.mass @ distribution.wealth(cohorts), moments.reshape(-1, cohorts.shape[-1])]
        )

    def decode(self, distribution: Distribution, code: Float[Array, "code sample"]) -> Field:
        """A non-negative distribution with this code, in which each cohort has the stationary income shares."""
        return jnp.moveaxis(jax.lax.map(lambda one: self._decode_one(distribution, one), code.T), 0, -1)

    def _decode_one(self, distribution: Distribution, code: Float[Array, " code"]) -> Float[Array, "node age income"]:
        shares = distribution.workforce.shares
        moments = code[1:].reshape(1 + self.degree, -1, len(shares)).T / self._scales(distribution)
        moments = moments / jnp.maximum(shares, _TINY)[:, None, None]
        slices = jax.vmap(jax.vmap(lambda moments: self._slice(distribution.nodes, moments)))(moments)
        return _all_ages(distribution, self.cells(distribution), slices, code[0]).T * shares

    def _slice(self, nodes: Nodes, moments: Float[Array, " moment"]) -> Shares:
        near = jnp.clip(moments[0], 0.0, 1.0)
        # Where next to nobody is above `near_zero`, rounding must not make the mean square smaller than it can be.
        above = jnp.maximum(1 - near, jnp.maximum(moments[1] ** 2 / jnp.maximum(moments[2], _TINY), 1e-6))
        rest = _exponentiated_polynomial(_roots(nodes), nodes > self.near_zero, moments[1:] / above)
        return ((1 - near) * rest).at[0].add(near)

    def _most_slices(self, incomes: int) -> int:
        return (MOST_NUMBERS - 1) // (incomes * (1 + self.degree))

    def _scales(self, distribution: Distribution) -> Float[Array, " moment"]:
        """Whitening keeps relative sizes, so these say how much each statistic counts beside mean wealth, the third."""
        top = distribution.nodes[-1]
        return jnp.stack([0.3, jnp.sqrt(top), top, *[0.3 * top] * (self.degree - 2)])


def _roots(nodes: Nodes) -> Nodes:
    """√wealth, scaled to end at one. The grid is even in it."""
    return jnp.linspace(0.0, 1.0, len(nodes), dtype=nodes.dtype)


def _exponentiated_polynomial(points: Nodes, support: Array, moments: Float[Array, " power"]) -> Shares:
    """The shares of greatest entropy on the points in `support`, among those with these raw moments."""
    # Powers of the standardised points keep Newton's equations solvable in float32, however narrow the slice is.
    mean, raw = moments[0], [1.0, *moments]
    spread = jnp.sqrt(jnp.maximum(moments[1] - mean**2, 0.0) + (points[1] / 2) ** 2)
    gaps = []
    for power in range(1, len(raw)):
        central = sum(math.comb(power, k) * raw[k] * (-mean) ** (power - k) for k in range(power + 1))
        gaps.append(((points - mean) ** power - central) / spread**power)
    distance = jnp.where(support, jnp.abs(points - mean) / spread, jnp.inf)
    log_prior = jnp.where(distance <= distance.min() + _REACH, 0.0, -jnp.inf)
    # High central moments of a narrow slice are mostly rounding, so they are matched no more closely than that.
    rounding = jnp.finfo(points.dtype).eps * jnp.stack([(2 * mean / spread) ** power for power in range(1, len(raw))])
    rounding = jax.lax.stop_gradient(jnp.abs(rounding))
    return _centring_shares(jnp.stack(gaps), log_prior, _RIDGE + rounding * (1 + rounding))


def _centring_shares(gaps: Float[Array, "power node"], log_prior: Shares, ridge: Float[Array, " power"]) -> Shares:
    """The shares ∝ prior·exp(θ·gaps) under which every gap has mean zero, by damped Newton on the convex dual."""
    sizes, fixed = jnp.asarray(_STEP_SIZES, gaps.dtype), jax.lax.stop_gradient(gaps)

    def shares(theta: Array, gaps: Array) -> Shares:
        return jax.nn.softmax(theta @ gaps + log_prior)

    def newton(theta: Array, gaps: Array) -> Array:
        weights = shares(theta, gaps)
        means = gaps @ weights
        centred = gaps - means[:, None]
        hessian = (centred * weights) @ centred.T
        hessian = jax.lax.stop_gradient(hessian + jnp.diag(ridge + 1e-6 * jnp.diag(hessian)))
        return -jnp.linalg.solve(hessian, means + ridge * theta)

    def damped(_: Array, theta: Array) -> Array:
        step = jnp.nan_to_num(newton(theta, fixed))
        # The Hessian cannot see nodes without mass, so no step may lift one above the rest.
        room = 1 - jax.nn.log_softmax(theta @ fixed + log_prior)
        trials = theta + sizes[:, None] * step / jnp.maximum(1.0, jnp.max(step @ fixed / room))
        dual = jax.nn.logsumexp(trials @ fixed + log_prior, axis=1) + trials**2 @ ridge / 2
        # Near the solution the dual is flat to rounding, and a tie must go to the full step.
        return trials[jnp.nanargmin(dual - 4 * jnp.finfo(dual.dtype).eps * (1 + jnp.abs(dual[-1])) * sizes)]

    bell = jnp.zeros(len(gaps), gaps.dtype).at[1].set(-0.5)
    theta = jax.lax.fori_loop(0, _NEWTON_STEPS, damped, bell)
    # One more step, of length zero, carries the implicit function theorem's derivative.
    step = newton(theta, gaps)
    return shares(theta + (step - jax.lax.stop_gradient(step)), gaps)


def _all_ages(
    distribution: Distribution, cells: Cells, slices: Float[Array, "income knot node"], capital: Float[Array, ""]
) -> Float[Array, "income age node"]:
    """Displacement interpolation: between two slices, each quantile of wealth moves linearly with age."""
    nodes, ages = distribution.nodes, jnp.arange(len(distribution.population.mass))
    pair = jnp.clip(jnp.searchsorted(cells, ages, side="right") - 1, 0, len(cells) - 2)
    along = ((ages - cells[pair]) / (cells[pair + 1] - cells[pair])).astype(nodes.dtype)[:, None]
    coupling = jax.vmap(jax.vmap(lambda young, old: _couple(nodes, young, old)))(slices[:, :-1], slices[:, 1:])
    masses, start, end = (part[:, pair] for part in coupling)
    wealth = (1 - along) * start + along * end
    # Straight paths would get the slope in age wrong at the slices, and with it the code's drift.
    means = jnp.sum(masses * wealth, axis=-1)
    curving = _curving(distribution, cells, slices @ nodes, pair, along[:, 0])
    wealth = wealth * jnp.clip(1 + curving / jnp.maximum(means, 1e-6), 0.5, 2.0)[..., None]

    def total(wealth: Array) -> Array:
        return distribution.workforce.shares @ jnp.sum(masses * wealth, axis=-1) @ distribution.population.mass

    # The paths still miss a little capital. Bending them, with their ends held, gives back what the code says.
    bend = along * (1 - along) * wealth
    amount = jnp.clip((capital - total(wealth)) / jnp.maximum(total(bend), _TINY), -1.0, 1.0)
    return jax.vmap(jax.vmap(lambda *atoms: _onto_nodes(nodes, *atoms)))(wealth + amount * bend, masses)


def _curving(
    distribution: Distribution,
    cells: Cells,
    means: Float[Array, "income knot"],
    pair: Array,
    along: Float[Array, " age"],
) -> Float[Array, "income age"]:
    """What a cubic through nearby slices' mean wealth adds to a straight line. None reaches across retirement."""
    widths = jnp.diff(cells).astype(means.dtype)
    second = jnp.pad(jnp.diff(jnp.diff(means) / widths) / (widths[1:] + widths[:-1]), ((0, 0), (1, 1)))
    smooth = jnp.pad(cells[1:-1] != last_working_cell(distribution), 1)
    before, after = (2 - along) * smooth[pair], (1 + along) * smooth[pair + 1]
    curvature = (before * second[:, pair] + after * second[:, pair + 1]) / jnp.maximum(before + after, 1.0)
    return -curvature * along * (1 - along) * widths[pair] ** 2


def _couple(nodes: Nodes, first: Shares, second: Shares) -> tuple[Array, Array, Array]:
    """The optimal transport between two slices: parcels of mass, and the wealth at which each starts and ends."""
    levels = jnp.concatenate([jnp.cumsum(first), jnp.cumsum(second)])
    order = jnp.argsort(levels)
    of_first = order < len(nodes)
    start, end = (jnp.take(nodes, jnp.cumsum(ends) - ends, mode="clip") for ends in (of_first, ~of_first))
    return jnp.diff(levels[order], prepend=0.0), start, end


def _onto_nodes(nodes: Nodes, wealth: Float[Array, " parcel"], masses: Float[Array, " parcel"]) -> Shares:
    """Split each parcel between its two neighbouring nodes, keeping its mean."""
    below = jnp.clip(jnp.searchsorted(nodes, wealth, side="right") - 1, 0, len(nodes) - 2)
    up = jnp.clip((wealth - nodes[below]) / (nodes[below + 1] - nodes[below]), 0.0, 1.0)
    return jnp.zeros_like(nodes).at[below].add((1 - up) * masses).at[below + 1].add(up * masses)
