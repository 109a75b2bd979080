"""The economy that a command's settings describe."""

from collections.abc import Mapping
from typing import Any

from olgjax.notes import unnoted
from olgjax.olg.parameters import with_top
from olgjax.solver.economies import Economy, comparable_with, economy, with_origin
from olgjax.solver.wealth_top import chosen_top


def economy_of(config: Mapping[str, Any]) -> Economy:
    """With the scale of labour of its `baseline`, if it has one, by the rule of `Economy.replace`."""
    built = _with_any_top(config)
    return with_top(built, chosen_top(built)) if config["grid"]["wealth_max"] == "auto" else built


def _with_any_top(config: Mapping[str, Any]) -> Economy:
    """The top that suits an economy depends on its scale of labour, so that comes first."""
    automatic = config["grid"]["wealth_max"] == "auto"
    built = economy(grid=config["grid"] | ({"wealth_max": 1.0} if automatic else {}), **config["model"])
    built = with_origin(built, top_is_set=config["top_is_set"] and not automatic)
    if (baseline := config["baseline"]) is None:
        return built
    income, before = config["model"]["income"], baseline["model"]["income"]
    new_units = any(income[key] != before[key] for key in ("wage_profile", "ar1"))
    with unnoted():
        return comparable_with(built, _with_any_top(baseline), new_units=new_units)
