"""The steady state: the economy without aggregate risk, and the moments that describe it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.data import checks
from olgjax.data.economies import HIGHEST_TOP
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import warn
from olgjax.numerics.compiling import make_room_for_code
from olgjax.numerics.grids import slopes
from olgjax.numerics.precision import is_traced, on_device, on_host, precision
from olgjax.olg.calendar import is_dated
from olgjax.olg.date import Plan
from olgjax.olg.household import Choice
from olgjax.olg.model import on_grid
from olgjax.olg.parameters import net_output, with_top, without_labels
from olgjax.olg.records import inequality
from olgjax.solver.economies import Economy, origin_of, require_economy, with_origin
from olgjax.solver.equilibrium import TOLERANCE, Equilibrium
from olgjax.solver.solvency import FINANCED, require_solvency
from olgjax.solver.steady_figures import anchors_of, figures_of, steady_figures
from olgjax.solver.verdicts import coarseness, crowding, market_failure, markets_clear, resolves
from olgjax.solver.wealth_top import chosen_top, rounded_up

_MOST_WIDENINGS = 3
BEFORE_TIME_0 = (
    "This is the steady state before time 0, in which the pyramid, death rates and policy stay as they are at first. "
    "transition and train follow the projection and the timetables."
)
_WIDENED = "The top of the wealth grid was too low, so grid.wealth_max was raised to "


class SteadyState(eqx.Module):
    """An equilibrium with productivity and depreciation fixed at their means. Flows are per year.

    Each moment in `summary()` is an attribute too, such as `capital` and `interest_rate`, and so is its `economy`.
    The grids `value`, `consumption_policy`, `saving_policy`, `hours_policy` and `population` have axes (age, wealth,
    income state), at `ages` and `wealth_nodes`. With permanent types, `by_type` has the summary's lists for them.
    `transfer_wealth_share` is NaN unless the interest rate exceeds the economy's growth rate by 0.1 points. `gap` is
    how far the capital market is from clearing, relatively, after the search's `iterations`. `goods_market_gap` and
    `lost_at_top` are shares of output, which the search does not aim at. `rules` has what the user's rules pay.
    """

    economy: Economy
    capital: ArrayLike
    interest_rate: ArrayLike
    wage: ArrayLike
    pension: ArrayLike
    output: ArrayLike
    consumption: ArrayLike
    labour: ArrayLike
    hours: ArrayLike
    capital_output_ratio: ArrayLike
    transfer_wealth_share: ArrayLike
    small_bequest_share: ArrayLike
    wealth_share_by_age: ArrayLike
    mass_at_top: ArrayLike  # the share of households at the top of the wealth grid
    mean_earnings: ArrayLike
    contribution_rate: ArrayLike
    replacement_rate: ArrayLike
    old_age_ratio: ArrayLike
    pensions_to_output: ArrayLike
    labour_tax: ArrayLike
    consumption_tax: ArrayLike
    capital_income_tax: ArrayLike
    rebate: ArrayLike
    tax_revenue: ArrayLike
    spending: ArrayLike
    debt: ArrayLike
    debt_to_output: ArrayLike
    goods_market_gap: ArrayLike
    lost_at_top: ArrayLike
    population_growth: ArrayLike
    migrants_wealth: ArrayLike
    rules: dict[str, ArrayLike]  # the fields before this one are the summary's
    by_type: dict[str, ArrayLike]
    ages: ArrayLike
    wealth_nodes: ArrayLike
    value: ArrayLike
    consumption_policy: ArrayLike
    saving_policy: ArrayLike
    hours_policy: ArrayLike
    population: ArrayLike
    gap: ArrayLike
    iterations: ArrayLike
    _death_rate: ArrayLike
    _labour_by_age: ArrayLike
    _inheritance: ArrayLike
    _consumption_by_age: ArrayLike
    _states: ArrayLike
    _top_ratio: ArrayLike
    _pay_policy: ArrayLike | None
    _anchors: Any

    @property
    def converged(self) -> Any:
        """Whether the capital market clears, and the goods market too, on a grid that resolves mean wealth."""
        xp = jnp if is_traced(self.gap) else np
        gap, lost = xp.asarray(self.goods_market_gap), xp.asarray(self.lost_at_top)
        return is_solved(self) & markets_clear(gap, lost, self.economy) & resolves(self._mean_wealth, self.economy)

    @property
    def _mean_wealth(self) -> Any:
        population = (jnp if is_traced(self.gap) else np).asarray(self.population)
        return (self.capital + self.debt) / population.sum(axis=(-3, -2, -1))

    @property
    def gini(self) -> Any:
        """Of wealth. Like `top_10_share`, `top_1_share` and `share_at_limit`, it cannot be traced."""
        return self._inequality["gini"]

    top_10_share = property(lambda self: self._inequality["top_10_share"])
    top_1_share = property(lambda self: self._inequality["top_1_share"])
    share_at_limit = property(lambda self: self._inequality["share_at_limit"])

    @property
    def _inequality(self) -> dict[str, Any]:
        at_nodes, nodes = np.asarray(self.population).sum(axis=(-3, -1)), np.asarray(self.wealth_nodes)
        with np.errstate(invalid="ignore", divide="ignore"):
            return {name: each[()] for name, each in inequality(at_nodes, nodes).items() if name != "mass_at_top"}

    @property
    def notes(self) -> list[str]:
        """The warnings about this steady state and its economy's inputs, and any change to the top of its grid."""
        return [*origin_of(self.economy).notes, *cautions(self), *[BEFORE_TIME_0] * is_dated(self.economy)]

    @property
    def status(self) -> str:
        """`converged`, or why not."""
        if np.all(self.converged):
            return "converged"
        if np.ndim(self.gap):
            return f"{np.sum(~self.converged)} of this batch of steady states did not converge: see `converged`."
        if not np.isfinite(self.gap):
            return (
                "the steady state did not converge: households' values are not finite at any interest rate tried. "
                "Check that every age has an income after contributions and taxes, or try a lower risk aversion or "
                "more grid.age_steps."
            )
        if np.asarray(self.gap) <= TOLERANCE and not is_solved(self):
            return "the steady state did not converge: budget.closure cannot close the government's budget."
        if not resolves(self._mean_wealth, self.economy):
            advice = coarseness(float(self._mean_wealth), self.economy) or "Households hold no wealth."
            return f"the steady state did not converge: the top of the wealth grid is too high for its points. {advice}"
        if is_solved(self):
            gap, lost = (float(np.asarray(share)) for share in (self.goods_market_gap, self.lost_at_top))
            return f"the steady state did not converge: {market_failure(gap, lost, self.economy)}"
        if is_crowded(self):
            advice = f"{self.mass_at_top:.1%} of households sit at the top of the grid. Raise grid.wealth_max."
        else:
            advice = "Try more grid.age_steps or grid.wealth_points."
        return (
            f"the steady state did not converge: after {self.iterations:.0f} iterations markets miss clearing by "
            f"{self.gap:.1e}, at an interest rate of {self.interest_rate:.4f}. {advice}"
        )

    def summary(self) -> dict[str, Any]:
        """The moments, as plain numbers."""
        names = [field.name for field in dataclasses.fields(self)]
        figures = {name: getattr(self, name) for name in names[1 : names.index("rules")]}
        figures |= self._inequality | self.rules | self.by_type
        return {name: np.asarray(figure).tolist() for name, figure in figures.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """Means for each age cell, by name; `pandas.DataFrame` takes it. `mass` is the cell's households.

        `consumption` is freed of the scheme's error that would show as a drop at retirement.
        """
        population = np.asarray(self.population)
        mass = population.sum(axis=(1, 2))
        grids = {
            "wealth": np.asarray(self.wealth_nodes)[:, None],
            "saving": self.saving_policy,
            "value": self.value,
            "hours": self.hours_policy,
        }
        means = {name: (population * grid).sum(axis=(1, 2)) / mass for name, grid in grids.items()}
        given = {name: np.asarray(getattr(self, f"_{name}")) for name in ("death_rate", "labour_by_age", "inheritance")}
        given["labour"] = given.pop("labour_by_age")
        means = {"wealth": means.pop("wealth"), "consumption": np.asarray(self._consumption_by_age), **means}
        return {"age": np.asarray(self.ages), "mass": mass, **given, **means}

    def __repr__(self) -> str:
        if is_traced(self.gap) or np.ndim(self.gap):
            return "SteadyState(...)"
        return f"SteadyState(capital={self.capital:.4f}, interest_rate={self.interest_rate:.5f}, {self.status})"


def steady_state(economy: Economy, *, interest_rate_guess: float = 0.03, throw: bool = True) -> SteadyState:
    """Solve an economy without its aggregate risk, in double precision.

    With a projection or timetables, it is the one in which everything stays as it is just before time 0.

    A top of the wealth grid that you did not set is raised if households would save past it. The result's `economy`
    then has the new top, and its `notes` say so.

    It works under `jax.grad` (first derivatives only) and `jax.vmap` inside `with jax.enable_x64(True):`. Nothing is
    raised then and the top stays, so read `converged`.

    Raises:
        InputError: if the government's budget cannot be closed, or its rule is too weak to hold debt.
        ConvergenceError: if markets do not clear, unless `throw=False`.
    """
    require_economy(economy)
    traced = any(is_traced(leaf) for leaf in jax.tree.leaves(economy))
    if traced and not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError("The steady state needs double precision: transform it inside `with jax.enable_x64(True):`.")
    guess = checks.number(-0.5, 1)("interest_rate_guess", interest_rate_guess)
    checks.flag("throw", throw)
    if traced:
        return solve_steady(without_labels(economy), guess)  # `vmap` cannot return text
    make_room_for_code()
    found = with_room(solve_steady(with_origin(economy), guess))
    require_solvency(found.economy, vars(found))
    if throw and not found.converged:
        raise ConvergenceError(found.status, found)
    for caution in cautions(found):
        warn(caution)
    return found


def solve_steady(economy: Economy, rate_guess: ArrayLike = 0.03) -> SteadyState:
    """The steady state with no warning and no error if it fails, for searches that judge the result themselves."""
    return SteadyState(economy, **steady_figures(economy, rate_guess))


def is_solved(steady: SteadyState) -> Any:
    """Whether the search found its fixed point, with the government's budget closed."""
    xp = jnp if is_traced(steady.gap) else np
    return (xp.asarray(steady.gap) <= TOLERANCE) & (xp.abs(steady._anchors.shortfall) <= FINANCED)


def is_crowded(steady: SteadyState) -> str | None:
    """What to tell the user, if the top of its wealth grid is too low."""
    return crowding(float(np.asarray(steady.mass_at_top)), float(np.asarray(steady.lost_at_top)), steady.economy)


def cautions(steady: SteadyState) -> list[str]:
    if np.ndim(steady.gap):
        return []
    return [text for text in (is_crowded(steady), coarseness(float(steady._mean_wealth), steady.economy)) if text]


def bequest_flow(steady: Any) -> Any:
    """All bequests in a year, before tax."""
    return steady.population.sum(axis=(1, 2)) @ steady._inheritance / (1 - steady.economy.taxes.bequests)


def ranked_shock_states(steady: SteadyState) -> np.ndarray:
    """From the worst to the best, by output net of depreciation at steady capital."""
    return np.argsort(net_output(steady.economy, steady.capital, steady.labour), kind="stable")


def with_room(steady: SteadyState) -> SteadyState:
    """This steady state or, if its top is too low and the user did not set it, that on a wider grid."""
    for _ in range(_MOST_WIDENINGS):
        if not (is_crowded(steady) and may_widen(steady.economy)):
            break
        steady = solve_steady(widened(steady.economy, chosen_top(steady.economy)))
    return steady


def may_widen(economy: Economy) -> bool:
    return not origin_of(economy).top_is_set and economy.grid.top < HIGHEST_TOP


def widened(economy: Economy, top: float = 0.0) -> Economy:
    """With this top, or with one a fifth higher if that is more. Its notes say so."""
    top = max(top, rounded_up(1.2 * economy.grid.top))
    others = [note for note in origin_of(economy).notes if not note.startswith(_WIDENED)]
    return with_origin(with_top(economy, top), notes=(*others, f"{_WIDENED}{top:g}."))


def equilibrium_of(steady: SteadyState) -> Equilibrium:
    """As the solvers take it: NumPy arrays in double precision, with the model anchored to it."""
    return _equilibrium(steady.economy, vars(steady))


def restored_steady(economy: Economy, stored: Mapping[str, Any], markets: Mapping[str, float]) -> SteadyState:
    """From the fields that a saved run holds, and its `steady_markets` if labour is elastic. The others follow."""
    kept: dict[str, Any] = {name: np.asarray(array)[()] for name, array in stored.items()}
    known = {name: np.asarray(value) for name, value in ({"consumption": kept["consumption"]} | dict(markets)).items()}
    anchors = anchors_of(economy, kept["capital"], kept["_states"], known)
    return SteadyState(economy, **figures_of(_equilibrium(economy, kept | {"_anchors": anchors})) | kept)


def steady_markets(steady: SteadyState) -> dict[str, float]:
    return {name: float(value) for name, value in steady._anchors.markets.items()}


def steady_residual(steady: SteadyState) -> float:
    """The mean over households of the Bellman equation's residual, over c·u′(c), with its parts as they are now."""
    with precision("float64"):
        return float(_relative_residual(on_device(equilibrium_of(steady))))


def _equilibrium(economy: Economy, fields: Mapping[str, Any]) -> Equilibrium:
    names = [
        "value",
        "consumption_policy",
        "saving_policy",
        *["hours_policy", "_pay_policy"] * economy.labour.is_elastic,
    ]
    grids = (fields[name].swapaxes(0, 1)[..., None] for name in names)
    with precision("float64"):
        arrays = (*grids, fields["_top_ratio"], fields["_states"], jax.tree.map(np.asarray, fields["_anchors"]))
        value, *choice, top_ratio, cohorts, anchors = on_device(arrays)
        model = dataclasses.replace(on_grid(economy), anchors=anchors)
        return on_host(Equilibrium.of(model, cohorts, Plan(value, top_ratio, Choice(*choice))))


@eqx.filter_jit
def _relative_residual(found: Equilibrium) -> Array:
    model, value = found.model, found.plan.value
    residual, _, _ = found.bellman().residual(value, slopes(value, model.nodes))
    relative = jnp.abs(residual) / found.date().household().scale(found.plan.choice)
    return jnp.average(relative, weights=model.distribution.households(found.state.cohorts))
