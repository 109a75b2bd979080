"""Economies and analyses whose outputs are on record, so that a change of design can show that it changes none.

`python tests/recorded/cases.py CASE ...` records them again. Do that only for a result that was wrong, or a new case.
Training is in float64 here: float32 would let rounding choose other terms.
"""

import functools
import json
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import olgjax

GRID = {"age_steps": 15, "wealth_points": 24, "wealth_max": 70}
TAXES = {"labour": 0.05, "capital_income": 0.2, "consumption": 0.1, "bequests": 0.15}
PENSION = {"retirement_age": 66.3, "defined_benefit": 0.5, "earnings_link": 0.4}
DISASTER = {"productivity": [1.0, 0.6], "depreciation": [0.1, 0.3], "switching_rates": [[-0.017, 0.017], [0.3, -0.3]]}
CASES = {}


class RecordedGrant(olgjax.Rule):
    amount: float

    def transfers(self, ledger):
        return jnp.where(ledger.age < 30, self.amount * ledger.wage, 0.0)

    def wealth_tax(self, ledger):
        return 0.5 * ledger.total(self.transfers(ledger)) / ledger.capital


def case(function):
    CASES[function.__name__] = function
    return function


def plain(name="agg_idio", **changes):
    return olgjax.economy(name, grid=GRID, **changes)


def taxed():
    return plain("agg", taxes=TAXES, pension=PENSION, rules=[RecordedGrant(0.05)])


def solved(economy, **method):
    accuracy = {"name": "draft", "features": 8, "polish_steps": 0} | method.pop("accuracy", {})
    return olgjax.solve(economy, accuracy=accuracy, precision="float64", tolerance=1, throw=False, **method)


@functools.cache
def idio_solution():
    return solved(plain())


def of_steady(steady):
    grids = ("value", "consumption_policy", "saving_policy", "population")
    return {**steady.summary(), "profiles": steady.profiles(), **{name: getattr(steady, name) for name in grids}}


def of_solution(solution):
    points = np.linspace(20, 95, 7)[:, None], np.array([0.0, 0.7, 3.0, 11.0]), 0, 1
    policies = {name: getattr(solution, name)(*points) for name in ("consumption", "saving", "value")}
    return {**solution.summary(), **policies, "history": [row["residual"] for row in solution.history]}


def of_dataset(found):
    means = found.sel(statistic=["mean"]) if "statistic" in found.dims else found
    return {name: means[name].values for name in means} | {"accuracy": json.loads(found.attrs["accuracy"])}


@case
def steady_agg():
    return of_steady(olgjax.steady_state(plain("agg")))


@case
def steady_agg_idio():
    return of_steady(olgjax.steady_state(plain()))


@case
def steady_with_a_government():
    return of_steady(olgjax.steady_state(taxed()))


@case
def steady_with_logs_and_growth():
    changes = {"firm": {"productivity_growth": 0.015}, "demography": {"population_growth": -0.004}}
    return of_steady(olgjax.steady_state(plain(preferences={"risk_aversion": 1, "bequest_strength": 0}, **changes)))


@case
def automatic_tops():
    economies = (plain(firm={"capital_share": share}).replace(grid={"wealth_max": "auto"}) for share in (0.3, 0.5))
    return {"tops": [economy.settings()["grid"]["wealth_max"] for economy in economies]}


@case
def steady_derivative():
    def capital(age):
        return olgjax.steady_state(plain("agg").replace(pension={"retirement_age": age})).capital

    with jax.enable_x64(True):
        return {"slope": jax.jacfwd(capital)(66.0)}


@case
def foresight_of_later_retirement():
    change = {"pension": {"retirement_age": 68}, "firm": {"capital_share": 0.37}}
    return of_dataset(olgjax.perfect_foresight(plain(), change, announced=7, phase_in=12, years=40))


@case
def foresight_of_new_taxes():
    change = {"taxes": TAXES, "rules": [RecordedGrant(0.05)]}
    return of_dataset(olgjax.perfect_foresight(plain("agg"), change, phase_in=10, years=40))


@case
def solution_agg_idio():
    return of_solution(idio_solution())


@case
def simulations():
    paths = olgjax.simulate(idio_solution(), years=120, seed=3)
    lives = olgjax.simulate_households(idio_solution(), households=4, seed=1, start=paths)
    return {"paths": of_dataset(paths), "lives": of_dataset(lives)}


@case
def impulse_and_moments():
    responses = olgjax.impulse(idio_solution(), 3, 0, years=20, histories=64)
    return {"impulse": of_dataset(responses), "moments": of_dataset(olgjax.moments(idio_solution(), years=40))}


@case
def check():
    return olgjax.check(idio_solution(), samples=64, years=100)


@case
def reform():
    change = {"pension": {"contribution_rate": 0.14, "retirement_age": 67}}
    return of_dataset(olgjax.reform(idio_solution(), change, start="slump", years=20, throw=False))


@case
def solution_with_a_government_and_the_papers_parts():
    trainer = {"name": "phased", "network": {"width": 4}}
    solution = solved(taxed(), encoder={"name": "spline", "knots": 8}, head="paper", trainer=trainer,
                      accuracy={"polish_steps": 60})  # fmt: skip
    return of_solution(solution) | {"paths": of_dataset(olgjax.simulate(solution, years=60))}


@case
def solution_with_disasters():
    return of_solution(solved(plain(shocks=DISASTER)))


def numbers(tree, prefix=""):
    """Every number but the time, by its dotted name."""
    if isinstance(tree, dict):
        parts = (numbers(part, f"{prefix}{name}.") for name, part in tree.items() if name != "seconds")
        return {name: array for part in parts for name, array in part.items()}
    array = np.asarray(tree)
    return {prefix[:-1]: array.astype(float)} if array.dtype.kind in "biuf" and array.size else {}


def outputs(name):
    with warnings.catch_warnings(action="ignore", category=olgjax.OlgjaxWarning):
        return numbers(CASES[name]())


def stored(name):
    return Path(__file__).with_name(f"{name}.npz")


if __name__ == "__main__":
    for each in sys.argv[1:]:
        np.savez_compressed(stored(each), **outputs(each))
