"""The settings of jumps in capital and of the safe bond."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.data.checks import listed, number, one_or_listed, optional, section, whole
from olgjax.errors import InputError
from olgjax.notes import warn

_MOST_JUMPS = 8
_MOST_CHANCE = 0.5  # of a jump within one step
JUMPS = section(
    sizes=optional(one_or_listed(number(-0.9, 1, hint="Write a loss of 25% as -0.25."))),
    rates=optional(one_or_listed(one_or_listed(number(0, 100, hint="It is per year.")))),
    to_states=optional(one_or_listed(optional(whole(0, 1000)))),
)
BONDS = section(traded=checks.flag, most_leverage=number(0, 100, above=True))


def resolve_jumps(jumps: dict[str, Any], states: int) -> None:
    """Make each key that is given a list with an entry for each jump. If one rate is by shock state, all become so."""
    key, given = "model.jumps", [name for name, value in jumps.items() if value is not None]
    if not given:
        return
    if jumps["sizes"] is None or jumps["rates"] is None:
        raise InputError(
            f"Give both {key}.sizes and {key}.rates, as in [-0.25] and [0.03], or set each key there to null."
        )
    for name in given:
        jumps[name] = jumps[name] if isinstance(jumps[name], list) else [jumps[name]]
    if len(jumps["sizes"]) > _MOST_JUMPS:
        raise InputError(f"{key}.sizes has {len(jumps['sizes'])} jumps. The limit is {_MOST_JUMPS}.")
    if len(jumps["sizes"]) != len(jumps["rates"]):
        raise InputError(
            f"{key}.rates has {len(jumps['rates'])} entries, but {key}.sizes has {len(jumps['sizes'])}. Give one for "
            "each jump. A jump's rates by shock state are a list of their own, as in [[0.01, 0.05]]."
        )
    if any(isinstance(rate, list) for rate in jumps["rates"]):
        jumps["rates"] = [rate if isinstance(rate, list) else [rate] * states for rate in jumps["rates"]]
        for index, rates in enumerate(jumps["rates"]):
            checks.same_length(f"{key}.rates[{index}]", rates, "model.shocks.productivity", [0.0] * states)
    if jumps["to_states"] is not None:
        checks.same_length(f"{key}.to_states", jumps["to_states"], f"{key}.sizes", jumps["sizes"])
        listed(optional(whole(0, states - 1)))(f"{key}.to_states", jumps["to_states"])


def moves(jumps: Mapping[str, Any], states: int) -> np.ndarray:
    """Whether a jump can lead from each row's shock state to each column's."""
    found = np.zeros((states, states), bool)
    for rates, state in zip(jumps["rates"] or [], jumps["to_states"] or [], strict=False):
        if state is not None:
            found[:, state] |= np.asarray(rates) > 0
    return found


def check_risk(model: Mapping[str, Any], step: float) -> None:
    """Refuse jumps, bonds and debt that do not go together. `step` is in years."""
    jumps, bonds, budget = model["jumps"], model["bonds"], model["budget"]
    if jumps["sizes"] is None:
        if bonds["traded"]:
            raise InputError(
                "model.bonds.traded needs model.jumps. Without them capital is as safe as the bond over short times, "
                "so nothing decides a portfolio."
            )
        return
    if (rate := float(np.sum(jumps["rates"], axis=0).max())) * step > _MOST_CHANCE:
        raise InputError(
            f"model.jumps.rates sum to {rate:g} a year, which is too often for steps of {step:.3g} years. Raise "
            f"grid.age_steps until a step is at most {_MOST_CHANCE / rate:.3g} years."
        )
    if bonds["traded"]:
        return _check_leverage(bonds["most_leverage"], min(jumps["sizes"]), budget["debt"])
    if budget["debt"] != 0 or budget["adjustment"] is not None:
        raise InputError(
            f"With model.jumps, model.budget.{'debt' if budget['debt'] else 'adjustment'} needs a safe bond for the "
            "government to borrow in. Set model.bonds.traded to true."
        )
    if bonds["most_leverage"] != 2:
        warn("model.bonds.most_leverage has no effect unless model.bonds.traded is true.")


def _check_leverage(leverage: float, worst: float, debt: float) -> None:
    key = "model.bonds.most_leverage"
    if leverage * worst <= -1:
        raise InputError(
            f"With {key}={leverage:g}, the jump of {worst:g} in model.jumps.sizes could wipe out all of a household's "
            f"wealth. Keep it below {-1 / worst:.3g}."
        )
    if leverage <= 1 and debt <= 0:
        raise InputError(
            f"No one spread clears the bond market with {key}={leverage:g}: without government debt, some households "
            "must borrow what others lend. Raise it above 1, or set model.bonds.traded to false."
        )
