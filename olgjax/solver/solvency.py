"""Refusing a fiscal policy that cannot last, with the limit that it breaks."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.errors import InputError
from olgjax.olg.parameters import Parameters
from olgjax.olg.parts.government import HIGHEST_CONSUMPTION_TAX, MOST_TAKEN
from olgjax.solver.equilibrium import TOLERANCE
from olgjax.solver.steady_figures import steady_figures

FINANCED = 1e-7  # of output: a smaller shortfall is rounding
_RATE_TOLERANCE = 0.01
_TAXES = {"labour": "labour", "consumption": "consumption", "capital_income": "capital income"}


def require_solvency(economy: Parameters, steady: Mapping[str, Any], *, rule: bool = True) -> None:
    """Given the figures that the search for its steady state ended with. `rule` says whether to judge that too."""
    budget: Any = economy.budget
    if _is_financed(steady):
        return _require_stable_debt(economy, steady) if rule else None
    if steady["gap"] <= TOLERANCE or budget.debt > 0 or budget.spending > 0:
        _require_room_for_debt(economy)
        _refuse_closure(economy, steady)


def require_room_for_capital(economy: Parameters, steady: Mapping[str, Any]) -> None:
    """Households must be allowed to hold all of it."""
    share = steady["capital"] / (steady["capital"] + steady["debt"])
    if economy.bonds.traded and share >= economy.bonds.most_leverage:
        raise InputError(
            f"No spread clears the bond market. With budget.debt={economy.budget.debt:g}, capital is {share:.3g} times "
            f"households' wealth, but bonds.most_leverage lets them hold only {economy.bonds.most_leverage:g} times. "
            "Raise one of the two."
        )


def _is_financed(steady: Mapping[str, Any]) -> bool:
    return bool(steady["gap"] <= TOLERANCE and abs(steady["_anchors"].shortfall) <= FINANCED)


def _require_stable_debt(economy: Parameters, steady: Mapping[str, Any]) -> None:
    budget: Any = economy.budget
    bound = steady["interest_rate"] - economy.demography.population_growth - economy.firm.productivity_growth
    if budget.adjustment is not None and budget.adjustment <= max(bound, 0):
        raise InputError(
            f"budget.adjustment={budget.adjustment:g} is too weak to hold debt. It must exceed 0, and the interest "
            f"rate less the growth of population and productivity, which is {bound:.4f}. "
            f"Try {max(bound, 0) + 0.05:.2f}."
        )
    if budget.adjustment is not None and budget.closure == "capital_income" and steady["interest_rate"] < 1e-3:
        raise InputError(
            f"budget.closure=capital_income cannot hold debt: the interest rate is {steady['interest_rate']:.4f}, so "
            "there is no capital income to tax. Choose another closure."
        )


def _require_room_for_debt(economy: Parameters) -> None:
    if not (debt := float(np.asarray(economy.budget.debt))) > 0:
        return
    without = steady_figures(_with(economy, "budget", debt=np.asarray(0.0)))
    if _is_financed(without) and debt >= without["capital_output_ratio"]:
        raise InputError(
            f"budget.debt={debt:g} would leave no capital. Without it, all that households hold is "
            f"{without['capital_output_ratio']:.2f} times a year's output, and no interest rate that the budget can "
            "pay makes them hold enough more. Lower it; 60% of output is 0.6."
        )


def _refuse_closure(economy: Parameters, steady: Mapping[str, Any]) -> None:
    """Unless the search failed for another reason."""
    closure, shortfall = economy.budget.closure, float(steady["_anchors"].shortfall)
    start, advice = f"budget.closure={closure} cannot close the budget", "Lower budget.spending or budget.debt"
    if closure in _TAXES and not shortfall < -FINANCED:
        rate, raised, affordable = _top_of_laffer_curve(economy)
        if np.isfinite(affordable) and (affordable < np.asarray(economy.budget.spending) or steady["gap"] <= TOLERANCE):
            room = f"spending of at most {affordable:.1%}" if affordable > 0 else "no spending at all"
            allowed = ", about the highest allowed" if rate > _highest_rate(economy) - 3 * _RATE_TOLERANCE else ""
            raise InputError(
                f"{start}. The tax on {_TAXES[closure]} does most at a rate of {rate:.0%}{allowed}. Taxes then "
                f"raise {raised:.1%} of output, which pays for {room}, and budget.spending is "
                f"{economy.budget.spending:.1%}. {advice}, or raise another tax."
            )
    if not steady["gap"] <= TOLERANCE:
        return
    if closure == "rebate":
        most = -steady["rebate"] * steady["population"].sum() / steady["output"]
        raise InputError(
            f"{start}. A lump-sum tax raises at most {most:z.1%} of output before the poorest have nothing to eat, "
            f"which is {shortfall:.1%} too little. {advice}, or close it with a tax, as in budget.closure=labour."
        )
    if shortfall > 0:
        raise InputError(
            f"{start}: even with no spending it lacks {shortfall:.1%} of output. Raise a tax, or lower budget.debt."
        )
    raise InputError(
        f"{start}: a surplus of {-shortfall:.1%} of output is left at its lowest rate. Choose another closure."
    )


def _top_of_laffer_curve(economy: Parameters) -> tuple[float, float, float]:
    """The closing tax's rate that pays for most spending, with all revenue and that spending as shares of output."""
    from scipy import optimize  # slow to import

    closure, found = economy.budget.closure, {}
    spends_the_rest = _with(economy, "budget", closure="spending", adjustment=None)

    def loss(rate: float) -> float:
        steady = steady_figures(_with(spends_the_rest, "taxes", **{closure: np.asarray(rate)}))
        affordable = steady["spending"] / steady["output"] - steady["_anchors"].shortfall
        solved = steady["gap"] <= TOLERANCE
        found[rate] = (rate, steady["tax_revenue"] / steady["output"], affordable if solved else -np.inf)
        return -affordable if solved else 1 + rate

    optimize.minimize_scalar(loss, bounds=(0.0, _highest_rate(economy)), options={"xatol": _RATE_TOLERANCE})
    return max(found.values(), key=lambda each: each[-1])


def _highest_rate(economy: Parameters) -> float:
    highest = {"labour": MOST_TAKEN - np.max(economy.pension.contribution_rate), "consumption": HIGHEST_CONSUMPTION_TAX}
    return highest.get(economy.budget.closure, MOST_TAKEN)


def _with(economy: Parameters, section: str, **changes: Any) -> Parameters:
    return dataclasses.replace(economy, **{section: dataclasses.replace(getattr(economy, section), **changes)})
