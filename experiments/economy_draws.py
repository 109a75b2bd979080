"""Economies far from the paper's: seeded random draws, and named corners. Each is keywords for `olgjax.economy`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.data import presets

Keywords = dict[str, Any]
GridChoice = Mapping[str, Any] | str | None

POOR_GUESSES = (-0.5, -0.08, 0.0, 0.3, 1.0)  # for `interest_rate_guess`
_CLOSURES = ("rebate", "labour", "consumption", "capital_income", "spending")

_CORNERS: dict[str, Keywords] = {
    "risk aversion 0.5": {"preferences": {"risk_aversion": 0.5}},
    "risk aversion 1": {"preferences": {"risk_aversion": 1.0}},
    "risk aversion 5": {"preferences": {"risk_aversion": 5.0}},
    "no bequest motive": {"preferences": {"bequest_strength": 0.0}},
    "no pension": {"pension": {"contribution_rate": 0.0}},
    "negative interest rate": {"preferences": {"discount_rate": -0.012}, "grid": {"wealth_max": 100.0}},
    "retirement at 66.3": {"pension": {"retirement_age": 66.3}},
    "last age 100": {"demography": {"last_age": 100}},
    "last age 110": {"demography": {"last_age": 110}},
    "steps of a quarter": {"grid": {"age_steps": 300}},
    "steps of 2.5 years": {"grid": {"age_steps": 30}},
    "five income states": {"income": {"ar1": {"persistence": 0.95, "variance": 0.03, "states": 5}}},
    "shrinking population": {"demography": {"population_growth": -0.01}},
    "growth": {"demography": {"population_growth": 0.02}, "firm": {"productivity_growth": 0.02}},
    "disaster": {  # 30% depreciation for two years, once in 33
        "shocks": {
            "productivity": [1.0, 1.0],
            "depreciation": [0.1, 0.3],
            "switching_rates": [[-0.03, 0.03], [0.5, -0.5]],
        }
    },
}


def draw_economies(count: int, seed: int, grid: GridChoice = None) -> list[Keywords]:
    """Random economies, on the paper's grid sizes unless `grid` says otherwise. A larger count extends the list."""
    generator = np.random.default_rng(seed)
    return [_draw(generator, {**_sizes(grid), "wealth_max": "auto"}) for _ in range(count)]


def draw_hard_economies(count: int, seed: int, grid: GridChoice = None) -> list[Keywords]:
    """Random economies whose wealth outgrows the named grids, whose tops they leave unset."""
    generator = np.random.default_rng(seed)
    return [_draw_hard(generator, _sizes(grid)) for _ in range(count)]


def draw_fiscal_economies(count: int, seed: int, grid: GridChoice = None) -> list[Keywords]:
    """Random economies with work, taxes, debt and types."""
    generator = np.random.default_rng([seed, 1])
    return [_draw_fiscal(generator, {**_sizes(grid), "wealth_max": "auto"}) for _ in range(count)]


def draw_risky_economies(count: int, seed: int, grid: GridChoice = None) -> list[Keywords]:
    """Random economies with risk aversion up to 10 and crashes of up to 35%."""
    generator = np.random.default_rng([seed, 2])
    return [_draw_risky(generator, {**_sizes(grid), "wealth_max": "auto"}) for _ in range(count)]


def corner_economies(name: str = "agg", grid: GridChoice = None) -> dict[str, Keywords]:
    """A named economy with one thing at a time taken to an extreme, and nothing else changed."""
    return {label: presets.merged({"name": name, "grid": _sizes(grid)}, changes) for label, changes in _CORNERS.items()}


def _sizes(grid: GridChoice) -> dict[str, Any]:
    sizes = presets.preset("grid", grid) if isinstance(grid, str) else dict(grid or {})
    return {key: size for key, size in sizes.items() if key != "wealth_max" or not isinstance(grid, str)}


def _draw_hard(generator: np.random.Generator, grid: dict[str, Any]) -> Keywords:
    """Capital shares up to 0.8 and patient households; in two of three, a rare income 10 to 1,000 times the rest."""
    keywords: Keywords = {
        "name": "agg",
        "preferences": {
            "risk_aversion": generator.uniform(1, 4),
            "discount_rate": generator.uniform(-0.02, 0.06),
            "bequest_strength": generator.uniform(0, 30),
        },
        "demography": {"population_growth": generator.uniform(-0.01, 0.02)},
        "pension": {"contribution_rate": generator.uniform(0.02, 0.25), "retirement_age": generator.uniform(58, 72)},
        "firm": {"capital_share": generator.uniform(0.25, 0.8)},
        "grid": grid,
    }
    level, earnings, leaving = 10 ** generator.uniform(1, 3), generator.uniform(0.02, 0.3), generator.uniform(0.02, 0.2)
    if generator.random() < 2 / 3:
        entering = leaving * earnings / level  # so that the rich earn this much beside the rest
        rates = [[-entering, entering], [leaving, -leaving]]
        keywords |= {"name": "agg_idio", "income": {"levels": [1.0, level], "switching_rates": rates}}
    return keywords


def _draw_fiscal(generator: np.random.Generator, grid: dict[str, Any]) -> Keywords:
    def between(low: float, high: float) -> float:
        return round(float(generator.uniform(low, high)), 4)

    def one_of(*choices: Any) -> Any:
        return choices[generator.integers(len(choices))]

    types, spread, closure = one_of(1, 2, 3), between(0.2, 0.6), one_of(*_CLOSURES)
    ranks = np.linspace(-1, 1, types) if types > 1 else np.zeros(1)
    taxes = {"labour": between(0, 0.15), "capital_income": between(0, 0.3), "bequests": between(0, 0.2)}
    taxes |= {"consumption": one_of(None, between(0, 0.15)), "progressivity": one_of(None, between(0, 0.25))}
    spending, debt = between(0.05, 0.2), between(-0.2, 1.0)
    if closure in ("capital_income", "rebate"):
        # Their bases are narrow, so spending is about what the drawn rates pay for. Otherwise the tax on interest
        # would often be beyond ±100%, and the lump sum more than the poorest have.
        bases = {"labour": 0.64, "consumption": 0.65, "capital_income": 0.14, "bequests": 0.04}  # over output
        spending = round(max(sum(base * (taxes[name] or 0) for name, base in bases.items()) - 0.04 * debt, 0), 4)
    return {
        "name": one_of("agg", "agg_idio"),
        "preferences": {"risk_aversion": between(1, 3), "discount_rate": between(0.02, 0.05)},
        "labour": {
            "kind": one_of("fixed", "separable", "separable", "leisure", "leisure"),
            "frisch_elasticity": between(0.2, 1.0),
            "leisure_share": between(0.4, 0.65),
        },
        "demography": {"population_growth": between(-0.005, 0.01), "estates": one_of("children", "equal")},
        "income": {
            "types": {
                "shares": generator.dirichlet(np.full(types, 5.0)).tolist(),
                "levels": np.exp(spread * ranks).tolist(),
                "mortality": np.exp(-between(0, 0.5) * ranks).tolist(),
            }
        },
        "pension": {
            "contribution_rate": between(0.05, 0.18),
            "retirement_age": between(62, 68),
            "defined_benefit": one_of(0.0, between(0, 1)),
            "career_link": between(0, 1),
            "bend_points": one_of({}, {"earnings": [0.221, 1.331], "rates": [0.9, 0.32, 0.15]}),
        },
        "taxes": taxes,
        "budget": {
            "spending": spending,
            "debt": debt,
            "closure": closure,
            "adjustment": one_of(None, between(0.08, 0.25), between(0.08, 0.25)),
        },
        "grid": grid,
    }


def _draw_risky(generator: np.random.Generator, grid: dict[str, Any]) -> Keywords:
    def between(low: float, high: float) -> float:
        return round(float(generator.uniform(low, high)), 4)

    def one_of(*choices: Any) -> Any:
        return choices[generator.integers(len(choices))]

    name, states, traded = one_of("agg", "agg_idio", "agg_idio"), one_of(1, 2, 2, 4), one_of(True, True, True, False)
    shocks = {
        1: {"productivity": [1.0], "depreciation": [0.1], "switching_rates": [[0.0]]},
        2: presets.preset("model", "crashes")["shocks"],
        4: {},  # the paper's
    }
    sizes = [between(-0.35, -0.15), *one_of([], [], [between(-0.12, -0.03)], [between(0.05, 0.15)])]
    rates: list[Any] = [between(0.01, 0.04), between(0.03, 0.1)][: len(sizes)]
    rates[0] = one_of(
        rates[0], (rates[0] * np.linspace(1.5, 0.5, states) if states > 1 else np.array(rates[0])).tolist()
    )
    debt = one_of({}, {"debt": between(0, 0.6), "closure": "labour", "adjustment": one_of(None, between(0.1, 0.25))})
    return {
        "name": name,
        "preferences": {
            "risk_aversion": between(2, 10),
            "intertemporal_elasticity": between(0.4, 1.5),
            "discount_rate": between(0.01, 0.05) if name == "agg" else between(0.05, 0.16),
        },
        "pension": {"contribution_rate": between(0.06, 0.18), "defined_benefit": one_of(0.0, between(0, 1))},
        "shocks": shocks[states],
        "jumps": {"sizes": sizes, "rates": rates, "to_states": [one_of(None, 0), None][: len(sizes)]},
        "bonds": {"traded": True, "most_leverage": between(1.3, 2.7)} if traded else {},
        "budget": debt if traded else {},
        "grid": grid,
    }


def _draw(generator: np.random.Generator, grid: dict[str, Any]) -> Keywords:
    def between(low: float, high: float) -> float:
        return round(float(generator.uniform(low, high)), 4)

    states = int(generator.integers(1, 6))
    size = max(between(-0.2, 2.0), 0.0)  # of the paper's shocks; one draw in eleven has none
    return {
        "name": "agg" if states == 1 else "agg_idio",
        "preferences": {
            "risk_aversion": between(0.5, 5.0),
            "discount_rate": between(0.0, 0.08),
            "bequest_strength": between(0.0, 20.0),
        },
        "demography": {"population_growth": between(-0.01, 0.02)},
        "income": {"ar1": {"persistence": between(0.9, 0.98), "variance": between(0.01, 0.04), "states": states}},
        "pension": {"contribution_rate": between(0.04, 0.25), "retirement_age": between(58, 72)},
        "firm": {"capital_share": between(0.25, 0.45)},
        "shocks": {
            "productivity": [1 + 0.05 * size * sign for sign in (-1, -1, 1, 1)],
            "depreciation": [0.1 + 0.02 * size * sign for sign in (1, -1, 1, -1)],
        },
        "grid": grid,
    }
