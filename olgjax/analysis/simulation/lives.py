"""Single lives in continuous age and wealth, integrated by diffrax from one jump to the next.

Only prices, inheritances and the policy come from the grid. The budget, wages by age, retirement, death and income
switches are written here again from the economy's parameters, so that a mistake in the discrete equation would show.
"""

import dataclasses
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jaxtyping import Array, ArrayLike, Float, Int

from olgjax.analysis.simulation.cohort import Cohort, income_switching_rates
from olgjax.data.memory import require_memory
from olgjax.numerics.grids import Nodes
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.calendar import economy_at, is_dated
from olgjax.olg.model import Model
from olgjax.olg.parameters import without_labels
from olgjax.olg.parts.preferences import over_time
from olgjax.solver.economies import Economy

_QUICKEST = 0.1  # years: wealth falls no faster than wealth/this, which keeps it above zero between nodes
_TOLERANCE = 1e-5
_ROUND = 16  # counts of switches are padded to a multiple of this, so that a new seed seldom compiles again

ByStop = Float[np.ndarray, "history household stop"]


@dataclasses.dataclass(frozen=True)
class Lives:
    """Households that stay alive to the last age, just after each stop. Death only weights their utility."""

    age: ByStop
    income_state: Int[np.ndarray, "history household stop"]
    wealth: ByStop
    consumption: ByStop
    earnings: ByStop
    hours: ByStop
    bonds: ByStop
    utility: Float[np.ndarray, "history household"]  # discounted, with bequests, and averaged over the age at death
    scale: Float[np.ndarray, "history household"]  # the same sum, of c·u′(c), with `_weights`
    control_variate: Float[
        np.ndarray, "history household"
    ]  # the value of its surprises, whose mean is zero; and any cost of risk
    surplus: Float[np.ndarray, "history household"]  # utility less that, less the value at birth, with `_weights`


class _Spell(NamedTuple):
    """The stretch of a life between two stops, in which nothing jumps."""

    start: ArrayLike
    end: ArrayLike
    cell: ArrayLike
    income_state: ArrayLike
    working: ArrayLike


class _Totals(NamedTuple):
    wealth: Array
    log_weight: Array  # of discounting and survival
    utility: Array
    scale: Array
    control_variate: Array


class _Life(eqx.Module):
    economies: Economy  # its arrays have a first axis: for each age cell in calendar time, and otherwise one for all
    nodes: Nodes
    cohort: Cohort  # in one history

    def economy(self, spell: _Spell) -> Economy:
        return jax.tree.map(lambda part: part[0 if len(part) == 1 else spell.cell], self.economies)

    def read(self, table: ArrayLike, spell: _Spell, wealth: Array) -> Float[Array, " income"]:
        """Linear between nodes, and past the top."""
        node = jnp.searchsorted(self.nodes[1:-1], wealth, method="scan_unrolled")
        share = (wealth - self.nodes[node]) / (self.nodes[node + 1] - self.nodes[node])
        table = jnp.asarray(table)
        return (1 - share) * table[spell.cell, node] + share * table[spell.cell, node + 1]

    def own(self, table: ArrayLike | None, spell: _Spell, wealth: Array) -> Array:
        """In the household's income state. A table that the economy lacks is zero."""
        return jnp.zeros_like(wealth) if table is None else self.read(table, spell, wealth)[spell.income_state]

    def earnings(self, age: ArrayLike, hours: Array, spell: _Spell) -> Array:
        """Take-home pay or the pension, with all transfers."""
        now, income = jax.tree.map(lambda part: part[spell.cell], self.cohort), self.economy(spell).income
        level = income.state_levels()[spell.income_state]
        gross = now.wage * hours * income.wage_profile.at(jnp.asarray(age)) * income.labour_scale * level
        take_home = now.take_home_rate * gross
        if (progressivity := self.economy(spell).taxes.progressivity) is not None:
            take_home *= jnp.maximum(gross / now.mean_earnings, 1e-30) ** jnp.negative(progressivity)
        transfer = jnp.interp(hours, now.probed_hours, now.transfers[:, spell.income_state])
        return jnp.where(spell.working, take_home, now.benefit[spell.income_state]) + transfer + now.rebate

    def flows(self, age: ArrayLike, wealth: Array, spell: _Spell) -> tuple[Array, Array, Array, Array]:
        """Hours, earnings, consumption and saving."""
        cohort = self.cohort
        rate, price, inheritance = (
            jnp.asarray(series)[spell.cell] for series in (cohort.return_on_wealth, cohort.price, cohort.inheritance)
        )
        hours = jnp.maximum(self.own(cohort.hours, spell, wealth), 0.0)
        earnings = self.earnings(age, hours, spell)
        flow = ((rate - self.economy(spell).firm.productivity_growth) * wealth + earnings + inheritance) / price
        if cohort.spread is not None:
            flow -= jnp.asarray(cohort.spread)[spell.cell] * self.own(cohort.bonds, spell, wealth) / price
        wanted = self.own(cohort.consumption, spell, wealth)
        # Income changes within a cell. At the borrowing limit the policy is to consume all of it, not the cell's mean.
        at_limit = jnp.asarray(cohort.constrained)[spell.cell, spell.income_state] * (1 - wealth / self.nodes[1])
        cell_mean = jnp.asarray(cohort.consumption)[spell.cell, 0, spell.income_state]
        wanted += jnp.maximum(at_limit, 0.0) * ((earnings + inheritance) / price - cell_mean)
        consumption = jnp.maximum(jnp.minimum(wanted, flow + wealth / _QUICKEST), 1e-9)
        return hours * spell.working, earnings, consumption, (flow - consumption) * price

    def bequest_utility(self, wealth: Array, spell: _Spell) -> Array:
        economy = self.economy(spell)
        return over_time(economy.preferences).bequest_utility(wealth * (1 - economy.taxes.bequests))

    def change(self, age: ArrayLike, totals: _Totals, spell: _Spell) -> _Totals:
        economy = self.economy(spell)
        preferences = economy.labour.over_consumption(over_time(economy.preferences))
        table, weight = economy.demography.life_table, jnp.exp(totals.log_weight)
        own_type = jnp.asarray(spell.income_state) // np.size(economy.income.levels)
        death_rate = jnp.interp(age, table.ages, table.death_rates) * economy.income.types.listed("mortality")[own_type]
        death_rate *= economy.demography.mortality
        impatience = preferences.discount_rate - (1 - preferences.risk_aversion) * economy.firm.productivity_growth
        hours, _, consumption, saving = self.flows(age, totals.wealth, spell)
        switching = jnp.where(spell.working, income_switching_rates(economy, jnp)[spell.income_state], 0.0)
        expected = switching @ self.read(self.cohort.value, spell, totals.wealth)
        if economy.labour.is_elastic:
            work = economy.labour.work(over_time(economy.preferences), age, 1.0)
            utility, scale = work.utility(consumption, hours), work.scale(consumption, hours)
        else:
            utility, scale = preferences.utility(consumption), preferences.scale(consumption)
        return _Totals(
            wealth=saving,
            log_weight=-death_rate - jnp.asarray(impatience),
            utility=weight * (utility + death_rate * self.bequest_utility(totals.wealth, spell)),
            scale=weight * scale,
            control_variate=weight * (self.own(self.cohort.cost_of_risk, spell, totals.wealth) - expected),
        )

    def leave(self, totals: _Totals, spell: _Spell, ends: ArrayLike) -> _Totals:
        """Take any jump, if the spell `ends` its step."""
        moved, windfall = (
            ends * self.own(table, spell, totals.wealth) for table in (self.cohort.displacement, self.cohort.windfall)
        )
        surprises = totals.control_variate + jnp.exp(totals.log_weight) * windfall
        return totals._replace(wealth=totals.wealth + moved, control_variate=surprises)

    def enter(self, totals: _Totals, before: _Spell, spell: _Spell) -> _Totals:
        """Add the value of a new shock state or income state to the control variate."""
        totals = self.leave(totals, before, spell.cell != before.cell)
        value, surprise = (self.read(part, spell, totals.wealth) for part in (self.cohort.value, self.cohort.surprise))
        jump = value[spell.income_state] - value[before.income_state]
        jump += jnp.where(spell.cell == before.cell, 0.0, surprise[before.income_state])
        return totals._replace(control_variate=totals.control_variate + jnp.exp(totals.log_weight) * jump)

    def through(self, totals: _Totals, spell: _Spell) -> _Totals:
        solved = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda age, vector, _: jnp.stack(self.change(age, _Totals(*vector), spell))),  # pyright: ignore
            diffrax.Bosh3(),
            spell.start,  # pyright: ignore[reportArgumentType]
            spell.end,  # pyright: ignore[reportArgumentType]
            0.25,
            jnp.stack(totals),
            stepsize_controller=diffrax.PIDController(rtol=_TOLERANCE, atol=_TOLERANCE / 10),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        assert solved.ys is not None
        return _Totals(*jnp.where(solved.result == diffrax.RESULTS.successful, solved.ys[0], jnp.nan))

    def live(self, spells: _Spell) -> dict[str, Array]:
        def step(carried: tuple[_Totals, _Spell], spell: _Spell) -> tuple[tuple[_Totals, _Spell], dict[str, Array]]:
            totals = self.enter(*carried, spell)
            hours, earnings, consumption, *_ = self.flows(spell.start, totals.wealth, spell)
            wealth = jnp.maximum(totals.wealth, 0.0)
            record = {"hours": hours, "earnings": earnings, "consumption": consumption, "wealth": wealth}
            record["bonds"] = self.own(self.cohort.bonds, spell, wealth)
            promise = jnp.exp(totals.log_weight) * self.own(self.cohort.value, spell, totals.wealth)
            record["outlook"] = totals.utility - totals.control_variate + promise
            before, after = (
                self.own(self.cohort.urgency, spell._replace(income_state=each.income_state), wealth)
                for each in (carried[1], spell)
            )
            record |= {"switch": after - before, "fading": self.own(self.cohort.fading, spell, wealth)}
            record["scale_so_far"] = totals.scale
            return (self.through(totals, spell), spell), record

        newborn = _Totals(*jnp.zeros(len(_Totals._fields))), jax.tree.map(lambda part: part[0], spells)
        (totals, last), records = jax.lax.scan(step, newborn, spells)
        totals = self.leave(totals, last, True)
        last_bequest = jnp.exp(totals.log_weight) * self.bequest_utility(totals.wealth, last)
        return records | {
            "utility": totals.utility + last_bequest,
            "scale": totals.scale,
            "control_variate": totals.control_variate,
        }


def economies_met(economy: Economy, birth: int) -> list[Economy]:
    """In each age cell, by those who are born at this date. One serves for all where calendar time does not matter."""
    if not is_dated(economy):
        return [economy]
    return [economy_at(economy, (birth + cell + 0.5) * economy.age_step) for cell in range(economy.grid.age_steps)]


def integrate_lives(
    economies: list[Economy],
    model: Model,
    cohort: Cohort,
    generator: np.random.Generator,
    stops: ByStop,
    types: np.ndarray | None = None,
) -> Lives:
    """One life for each row of `stops`: ages to record, beside the steps' edges, retirement and income switches.

    `economies` are as `economies_met` gives them. Their `types` are drawn, unless they are given.
    """
    economy, edges = economies[0], cell_edges(economies[0])
    due = np.array([each.pension.retirement_age for each in economies]) + 0 * edges[1:]
    retirement = float(np.minimum(due, edges[1:])[due > edges[:-1]].max())
    batch = stops.shape[:2]
    shares = np.asarray(model.workforce.shares, float)
    first = generator.choice(len(shares), batch, p=shares / shares.sum())
    if types is not None:
        first = np.size(economy.income.levels) * types + first % np.size(economy.income.levels)
    switches, states = _draw_switches(economy, first, generator, retirement)
    common = np.broadcast_to(np.append(edges, retirement), (*batch, len(edges) + 1))
    ages = np.concatenate([common, stops, switches], axis=-1)
    order = np.argsort(ages, axis=-1, kind="stable")
    ages = np.take_along_axis(ages, order, axis=-1)
    switched = np.cumsum(order >= ages.shape[-1] - switches.shape[-1], axis=-1)
    spells = _Spell(
        start=ages,
        end=np.concatenate([ages[..., 1:], ages[..., -1:]], axis=-1),
        cell=(cells := np.searchsorted(edges[1:-1], ages, side="right")),
        income_state=np.take_along_axis(states, switched, axis=-1),
        working=ages < due[cells],
    )
    with precision("float64"):
        life = _Life(jax.tree.map(lambda *parts: np.stack(parts), *map(without_labels, economies)), model.nodes, cohort)
        found = jax.device_get(_live_all(*on_device((life, spells))))
    weights = _weights(found.pop("switch"), found.pop("fading"), spells, economy.age_step)
    ends = {"outlook": found["utility"] - found["control_variate"], "scale_so_far": found.pop("scale")}
    surplus, scale = (
        np.sum(weights * np.diff(found.pop(name), append=end[..., None]), -1) for name, end in ends.items()
    )
    return Lives(age=ages, income_state=np.asarray(spells.income_state), surplus=surplus, scale=scale, **found)


def _weights(switch: np.ndarray, fading: np.ndarray, spells: _Spell, step: float) -> np.ndarray:
    """By which a change of utility in each spell would change the value at birth, beside discounting and survival.

    Under expected utility they are 1. Otherwise their logarithm moves with each switch of income, and fades between.
    Each cell takes the mean that it would have with no switch, so that no weight depends on what it weighs.
    """
    moves = switch + fading * np.subtract(spells.end, spells.start)
    is_first = np.diff(spells.cell, prepend=-1) > 0
    first = np.maximum.accumulate(is_first * np.arange(is_first.shape[-1]), axis=-1)
    return np.take_along_axis(np.exp(np.cumsum(moves, -1) - moves) * scipy.special.exprel(step * fading), first, -1)


def cell_edges(economy: Economy) -> np.ndarray:
    first, last = (float(np.asarray(age)) for age in (economy.demography.first_age, economy.demography.last_age))
    return np.linspace(first, last, economy.grid.age_steps + 1)


@eqx.filter_jit
def _live_all(life: _Life, spells: _Spell) -> dict[str, Array]:
    def in_one_history(cohort: Cohort, spells: _Spell) -> dict[str, Array]:
        return jax.vmap(dataclasses.replace(life, cohort=cohort).live)(spells)

    return jax.vmap(in_one_history)(jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), life.cohort), spells)


def _draw_switches(
    economy: Economy, state: np.ndarray, generator: np.random.Generator, retirement: float
) -> tuple[np.ndarray, np.ndarray]:
    """The exact ages of income switches, padded with the last age, and the first state followed by each new one."""
    edges, rates, batch = cell_edges(economy), income_switching_rates(economy, np), state.shape
    flows = np.cumsum(rates - np.diag(np.diag(rates)), axis=1)
    leaving = flows[:, -1]
    require_memory(160 * np.prod(batch) * (len(edges) + leaving.max() * (retirement - edges[0])), "households")
    age = np.full(batch, edges[0])
    ages, states = [], [state]
    while (age < retirement).any() or len(ages) % _ROUND:
        with np.errstate(divide="ignore"):
            age = age + generator.exponential(size=batch) / np.abs(leaving[state])
        drawn = ((generator.random(batch) * leaving[state])[..., None] >= flows[state, :-1]).sum(axis=-1)
        state = np.where(age < retirement, drawn, state)  # retirees keep their last state
        ages.append(np.where(age < retirement, age, edges[-1]))
        states.append(state)
    return np.moveaxis(np.reshape(ages, (-1, *batch)), 0, -1), np.stack(states, axis=-1)
