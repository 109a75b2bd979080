"""A result is `converged` only if markets that its solver never targeted clear, along its own paths too."""

import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from altered import in_economy

import olgjax
from olgjax.cli.main import main
from olgjax.olg.parameters import with_top

DRAWS = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "economy_draws.py"))
RARE_RICH = {"levels": [1, 100], "switching_rates": [[-0.00004, 0.00004], [0.05, -0.05]]}
SMALL = {"age_steps": 30, "wealth_points": 40}


def goods_gap(steady):
    economy = steady.economy
    upkeep = economy.shocks.depreciation.mean() + economy.demography.population_growth
    return 1 - (steady.consumption + upkeep * steady.capital) / steady.output


def disaster(rate):
    shocks = {"productivity": [1, 0.6], "depreciation": [0.1, 0.3], "switching_rates": [[-rate, rate], [0.3, -0.3]]}
    return olgjax.economy("agg_idio", grid="small", shocks=shocks)


def test_a_top_that_was_not_set_widens_until_no_saving_is_lost():
    steady = olgjax.steady_state(olgjax.economy("agg_idio", income=RARE_RICH))
    assert steady.interest_rate == pytest.approx(0.0498, abs=3e-4)  # from a top that nobody reaches
    assert steady.goods_market_gap == pytest.approx(goods_gap(steady), abs=1e-8)
    assert abs(steady.goods_market_gap) < 2e-3
    assert f"raised to {steady.economy.grid.wealth_max:g}" in steady.notes[0]


def test_a_top_that_was_set_stays_and_the_status_names_the_goods_lost():
    economy = olgjax.economy("agg_idio", income=RARE_RICH, grid={"wealth_max": 55})
    with pytest.raises(olgjax.ConvergenceError, match=r"save 2\.\d+% of output past the top") as raised:
        olgjax.steady_state(economy)
    steady = raised.value.result
    assert steady.economy.grid.wealth_max == 55 and steady.mass_at_top < 1e-3
    # All but the scheme's own error, which counts a step's saving for those who die during it.
    life = steady.profiles()
    held = np.diff(life["wealth"], prepend=0) @ (life["death_rate"] * life["mass"])
    assert steady.lost_at_top == pytest.approx(goods_gap(steady) + held / steady.output)


def test_the_command_widens_or_exits_with_3_and_gather_shows_the_notes(tmp_path, capsys):
    settings = ["steady", "grid=small", "model.firm.capital_share=0.6"]
    assert main([*settings, f"out={tmp_path / 'free'}"]) == 0
    assert main([*settings, "grid.wealth_max=55", f"out={tmp_path / 'set'}"]) == 3
    free, fixed = (json.loads((tmp_path / name / "summary.json").read_text()) for name in ("free", "set"))
    assert free["steady_state"]["mass_at_top"] == 0 and fixed["steady_state"]["mass_at_top"] > 0.25
    capsys.readouterr()
    assert main(["gather", f"run={tmp_path}"]) == 0
    notes = pd.read_csv(tmp_path / "runs.csv", index_col="run").notes
    assert "was raised" in notes["free"] and "sit at the top" in notes["set"]
    assert "sit at the top" in capsys.readouterr().out


@pytest.mark.slow
def test_a_batch_is_judged_by_the_goods_market_too():
    def solve(share):
        return olgjax.steady_state(olgjax.economy("agg", grid="small").replace(firm={"capital_share": share}))

    with jax.enable_x64(True):
        assert list(jax.vmap(solve)(np.array([0.36, 0.6])).converged) == [True, False]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::olgjax.OlgjaxWarning")
def test_hard_steady_states_that_converge_clear_the_goods_market():
    draws = DRAWS["draw_hard_economies"](8, 1, "small")
    grid = SMALL | {"wealth_points": 205}
    found = [olgjax.steady_state(olgjax.economy(**draw).replace(grid=grid), throw=False) for draw in draws]
    converged = [steady for steady in found if steady.converged]
    assert converged and all("grid." in steady.status for steady in found if not steady.converged)  # names a remedy
    assert max(abs(goods_gap(steady)) for steady in converged) < 0.05  # 1% on five times the age steps


def test_a_high_top_with_few_nodes_below_mean_wealth_warns():
    with pytest.warns(olgjax.OlgjaxWarning, match="lie below mean wealth"):
        steady = olgjax.steady_state(olgjax.economy("agg", grid=SMALL | {"wealth_max": 500}))
    assert "Raise grid.wealth_points" in steady.notes[0]


def test_a_warning_about_an_input_is_saved_with_the_result(tmp_path):
    table = tmp_path / "short.csv"
    table.write_text("age,mx\n" + "\n".join(f"{age},{3e-5 * np.exp(0.095 * age):.6f}" for age in range(90)))
    with pytest.warns(olgjax.OlgjaxWarning, match="Gompertz"):
        economy = olgjax.economy(grid="small", demography={"life_table": {"path": table}})
    assert "Gompertz" in olgjax.steady_state(economy.replace(pension={"contribution_rate": 0.1})).notes[0]
    assert main(["steady", "grid=small", f"model.demography.life_table.path={table}", f"out={tmp_path / 'run'}"]) == 0
    assert "Gompertz" in json.loads((tmp_path / "run" / "summary.json").read_text())["notes"][0]


def test_a_transition_that_needs_a_higher_top_widens_both_economies_or_fails():
    change = {"firm": {"capital_share": 0.5}}
    found = olgjax.perfect_foresight(olgjax.economy("agg", grid=SMALL), change)
    accuracy = json.loads(found.accuracy)
    assert "was raised" in found.notes and "grid.wealth_max" not in json.loads(found.change)
    assert accuracy["lost_at_top"] == 0 and 0 <= accuracy["market_gap_year"] < found.horizon
    with pytest.raises(olgjax.ConvergenceError, match=r"past the top .* baseline's grid"):
        olgjax.perfect_foresight(olgjax.economy("agg", grid=SMALL | {"wealth_max": 25}), change)


def test_booms_that_reach_a_top_which_was_not_set_widen_it(agg_solution):
    economy = with_top(agg_solution.economy, 18.0)
    assert olgjax.steady_state(economy).economy.grid.wealth_max == 18
    solution = olgjax.solve(economy, accuracy="draft")
    assert solution.economy.grid.wealth_max > 18 and "was raised" in solution.notes[0]
    capital = [each.summary()["ergodic"]["capital"]["max"] for each in (solution, agg_solution)]
    assert capital[0] == pytest.approx(capital[1], rel=0.02)  # the two grids' errors


def test_a_simulations_goods_market_is_what_its_series_leave(agg_solution):
    paths = olgjax.simulate(agg_solution, years=100)
    depreciation = agg_solution.economy.shocks.depreciation[paths.state]
    left = (paths.output - paths.consumption - depreciation * paths.capital)[:-1] - np.diff(paths.capital) / 2.5
    np.testing.assert_allclose(paths.goods_market_gap[:-1], left / paths.output[:-1], atol=1e-5)
    assert paths.status == "converged" and json.loads(paths.accuracy)["relative_residual"]["worst"] < 2e-3


@pytest.fixture(scope="module")
def untrained_state(agg_solution):
    """As if shock state 0 were a disaster that training never met."""
    rates = [[-0.3, 0.3, 0, 0], [1e-9, -0.1 - 1e-9, 0, 0.1], [0, 0, -0.33, 0.33], [0, 0.1, 0.33, -0.43]]
    shocks = {
        "productivity": [0.6, 0.95, 1.05, 1.05],
        "depreciation": [0.3, 0.08, 0.12, 0.08],
        "switching_rates": rates,
    }
    return in_economy(agg_solution, shocks=shocks)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda solution: olgjax.impulse(solution, 1, 0, histories=64, start="steady"),
        lambda solution: olgjax.simulate(solution, shocks=[1, 0, 0, 1, 1]),
        lambda solution: olgjax.simulate_households(solution, households=2, shocks=[0] + [1] * 29),
        olgjax.moments,
    ],
    ids=["impulse", "simulate", "households", "moments"],
)
def test_an_analysis_that_leaves_the_trained_states_says_so(untrained_state, analysis):
    assert untrained_state.converged
    with pytest.warns(olgjax.OlgjaxWarning, match="not converged along these paths"):
        found = analysis(untrained_state)
    assert found.status.startswith("not converged along these paths: the relative residual")
    assert found.status in found.notes


def test_the_commands_then_exit_with_3(untrained_state, tmp_path):
    run = f"run={olgjax.save(untrained_state, tmp_path / 'run')}"
    assert (
        main(["impulse", run, "from_state=1", "to_state=0", "histories=64", "report=false", f"out={tmp_path / 'a'}"])
        == 3
    )
    assert main(["simulate", run, "years=50", f"out={tmp_path / 'b'}"]) == 3


@pytest.fixture(scope="module")
def with_disasters():
    return olgjax.solve(disaster(0.017), accuracy="draft")


@pytest.mark.slow
def test_training_reaches_a_disaster_however_rare(with_disasters):
    for solution in (with_disasters, olgjax.solve(disaster(1e-5), accuracy="draft")):
        with pytest.warns(olgjax.OlgjaxWarning, match="Capital moves so far in a step"):
            found = olgjax.impulse(solution, 0, 1, histories=64)
        assert found.status == "converged"
        assert found.capital.sel(case="difference", statistic="mean").min() < -1


@pytest.mark.slow
def test_exact_steps_are_the_bellman_equation_of_the_simulated_economy(with_disasters, tmp_path):
    solution = olgjax.load(olgjax.save(with_disasters, tmp_path))
    assert solution.summary()["exact_steps"]
    economy, step = solution.economy, 2.5
    probabilities = jax.scipy.linalg.expm(step * economy.shocks.switching_rates)
    now = olgjax.simulate(solution, shocks=[0, 1]).distribution
    after = olgjax.simulate(solution, shocks=[1], start=now).distribution
    # A retiree at the borrowing limit who stays there, in the disaster: value = flow + the discounted value a step on.
    age, death_rate = (
        87.5,
        np.interp(88.75, economy.demography.life_table.ages, economy.demography.life_table.death_rates),
    )
    assert solution.saving(age + step / 2, 0.0, 0, 1, now) == 0
    flow = economy.preferences.utility(solution.consumption(age + step / 2, 0.0, 0, 1, now))
    later = probabilities[1] @ solution.value(age + step, 0.0, 0, np.arange(2), after)
    expected = (flow + later / step) / (1 / step + economy.preferences.discount_rate + death_rate)
    assert solution.value(age, 0.0, 0, 1, now) == pytest.approx(float(expected), abs=0.01)


def test_an_absorbing_shock_state_is_named_and_solved():
    rates = np.array(olgjax.economy().shocks.switching_rates) * np.array([1, 1, 1, 0])[:, None]
    with pytest.warns(olgjax.OlgjaxWarning, match="never returns to 0, 1, 2"):
        economy = olgjax.economy(grid="small", shocks={"switching_rates": rates})
    solution = olgjax.solve(economy, accuracy="draft")
    assert solution.summary()["ergodic"]["capital"]["mean"] == pytest.approx(solution.steady_state.capital, rel=1e-3)


def test_a_tolerance_below_rounding_is_refused_before_training():
    with pytest.raises(olgjax.InputError, match=r"cannot be met.*float32"):
        olgjax.solve(olgjax.economy(), tolerance=1e-12)


def test_a_top_so_high_that_no_point_is_left_for_most_households_is_not_converged():
    income = {"levels": [1, 300], "switching_rates": [[-1e-5, 1e-5], [0.03, -0.03]]}
    with pytest.raises(olgjax.ConvergenceError, match=r"too high for its points.*Raise grid\.wealth_points"):
        olgjax.steady_state(olgjax.economy("agg_idio", grid="small", income=income))
