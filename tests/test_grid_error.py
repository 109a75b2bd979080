"""Extrapolation, against finer grids and through the command."""

import json

import numpy as np
import pandas as pd
import pytest

import olgjax
from olgjax.analysis.accuracy.extrapolation import (
    BURN_IN,
    ergodic_figures,
    error_terms,
    steady_figures,
    three_grids,
)
from olgjax.analysis.welfare.scale import newborn_equivalent
from olgjax.cli.main import main


def test_extrapolation_is_exact_for_errors_of_first_order():
    economies = three_grids(olgjax.economy("agg", grid={"age_steps": 31, "wealth_points": 40}))
    figures = [7 + 3 / each.grid.age_steps - 2 / (each.grid.wealth_points - 1) for each in economies]
    assert error_terms(economies, figures) == pytest.approx((3 / 31, -2 / 39))


# At 65.3 retirement splits a cell on every grid, each time at another point.
@pytest.mark.parametrize(("name", "retirement_age"), [("agg", 65), ("agg", 65.3), ("agg_idio", 65)])
@pytest.mark.slow
def test_the_papers_grids_extrapolate_to_the_limit(name, retirement_age):
    economy = olgjax.economy(name, pension={"retirement_age": retirement_age})
    found, steady = olgjax.grid_error(economy).steady_state, olgjax.steady_state(economy)
    # Another route to the limit: refine both axes together.
    finer = economy.replace(grid={"age_steps": 300, "wealth_points": 2 * economy.grid.wealth_points - 1})
    own, fine = steady_figures(steady), steady_figures(olgjax.steady_state(finer))
    limit = {key: 2 * fine[key] - own[key] for key in own}
    assert found["capital"].on_grid == steady.capital
    assert found["capital"].relative_error < -1e-3
    assert found["capital"].extrapolated == pytest.approx(limit["capital"], rel=3e-4)
    assert found["interest_rate"].extrapolated == pytest.approx(limit["interest_rate"], abs=2e-5)
    assert abs(found["newborn_welfare"].relative_error) > 2e-3
    assert abs(newborn_equivalent(steady, found["newborn_welfare"].extrapolated - limit["newborn_welfare"])) < 5e-4


@pytest.mark.parametrize("risk_aversion", [1.0, 1.5])
def test_a_consumption_equivalent_undoes_a_rise_in_consumption(risk_aversion):
    steady = olgjax.steady_state(olgjax.economy("agg", preferences={"risk_aversion": risk_aversion}))
    tastes, life = steady.economy.preferences, steady.profiles()
    weights = 0.5 * np.exp(-0.5 * np.cumsum(tastes.discount_rate + life["death_rate"]))
    gain = weights @ np.asarray(tastes.utility(1.2 * life["consumption"]) - tastes.utility(life["consumption"]))
    assert newborn_equivalent(steady, gain) == pytest.approx(0.2, rel=0.01)


@pytest.mark.slow
def test_moments_with_risk_are_those_of_the_simulation(idio_solution):
    paths = olgjax.simulate(idio_solution, years=BURN_IN + 10, seed=1, every_distribution=True)
    figures = ergodic_figures(idio_solution, paths.state.values)
    kept = paths.sel(time=slice(BURN_IN, None))
    dates = zip(kept.state.values, kept.distribution, strict=True)
    welfare = [idio_solution.value(20, 0.0, [0, 1], state, distribution) for state, distribution in dates]
    assert figures["capital_mean"] == pytest.approx(kept.capital.values.mean(), rel=1e-5)
    assert figures["capital_std"] == pytest.approx(kept.capital.values.std(), rel=1e-3)
    assert figures["newborn_welfare"] == pytest.approx(np.mean(welfare), abs=1e-4)


@pytest.mark.endurance
def test_the_command_extrapolates_a_path(tmp_path):
    shocks = np.array([0, 0, 3, 3, 3, 1, 2, 2])
    (tmp_path / "shocks.csv").write_text("state\n" + "\n".join(map(str, shocks)))
    arguments = ["grid=small", "grid.wealth_points=79", "aggregate_risk=true", f"shocks={tmp_path / 'shocks.csv'}"]
    assert main(["grid_error", *arguments, "years=500", f"out={tmp_path}"]) == 0
    found = json.loads((tmp_path / "grid_error.json").read_text())
    path = pd.read_csv(tmp_path / "extrapolated_path.csv")
    assert [(grid["age_steps"], grid["wealth_points"]) for grid in found["grids"]] == [(30, 79), (30, 40), (60, 40)]
    np.testing.assert_array_equal(path["state"], shocks)
    np.testing.assert_allclose(path["time"], 2.5 * np.arange(len(shocks)))
    assert path["capital"][0] == pytest.approx(found["steady_state"]["capital"]["extrapolated"], rel=1e-5)
    assert path["capital"][2] < path["capital"][0] < path["capital"][5]
    # Sampling noise alone would part the grids by several per cent, had they not met the same shocks.
    with_risk, without = found["aggregate_risk"], found["steady_state"]
    for name, steady_name in (("capital_mean", "capital"), ("newborn_welfare", "newborn_welfare")):
        assert with_risk[name]["relative_error"] == pytest.approx(without[steady_name]["relative_error"], abs=5e-3)


def test_the_command_without_aggregate_risk(tmp_path, capsys):
    assert main(["grid_error", "model=agg", f"out={tmp_path}"]) == 0
    found = json.loads((tmp_path / "grid_error.json").read_text())
    capital = found["steady_state"]["capital"]
    assert capital["on_grid"] == pytest.approx(5.064, abs=1e-3)
    assert capital["on_grid"] - capital["extrapolated"] == pytest.approx(capital["error"])
    assert "aggregate_risk" not in found
    assert "of consumption" in capsys.readouterr().out
    assert main(["grid_error", "model=agg", f"out={tmp_path}"]) == 2


def test_a_path_needs_global_solutions(capsys):
    with pytest.raises(olgjax.InputError, match="aggregate_risk=True"):
        olgjax.grid_error(olgjax.economy("agg")).simulate(years=10)
    assert main(["grid_error", "shocks=history.csv"]) == 2
    assert "aggregate_risk=true" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:Fewer than")
def test_a_grid_too_coarse_to_extrapolate_from_warns():
    grid = {"age_steps": 30, "wealth_points": 79, "wealth_max": 800}
    economy = olgjax.economy("agg", grid=grid, pension={"retirement_age": 66.3, "contribution_rate": 0.02})
    with pytest.warns(olgjax.OlgjaxWarning, match="rough too"):
        olgjax.grid_error(economy)


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"wealth_points": 10}, {}, "half the wealth points"),
        ({}, {"aggregate_risk": "yes"}, "true or false"),
        ({}, {"years": 5}, "years"),
        ({}, {"aggregate_risk": True, "accuracy": "rough"}, "no accuracy called"),
    ],
)
def test_bad_input_is_refused(grid, options, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.grid_error(olgjax.economy("agg", grid=grid), **options)
