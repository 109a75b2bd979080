"""Impulse responses, business-cycle moments, and inequality."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from foreseen import path_to
from scipy.linalg import expm

import olgjax
from olgjax.analysis.simulation.cycles import _trend
from olgjax.analysis.simulation.starts import find_start
from olgjax.cli.main import main
from olgjax.olg.records import with_inequality


def test_the_response_is_near_the_perfect_foresight_response_to_expected_shocks(agg_solution):
    found = olgjax.impulse(agg_solution, 0, 1, start="steady").capital.sel(case="difference")
    steady, shocks = agg_solution.steady_state, agg_solution.economy.shocks
    laws = np.array([expm(2.5 * date * shocks.switching_rates) for date in range(100)])
    news = [(law @ shocks.productivity - 1, law @ shocks.depreciation - 0.1) for law in laws.swapaxes(0, 1)]
    before, after = (path_to(steady, 100, *technology).series["capital"] for technology in news[:2])
    expected = (after - before)[: found.sizes["time"]]
    np.testing.assert_allclose(found.sel(statistic="mean"), expected, atol=0.03 * expected.max())
    assert (found.sel(statistic="p05") <= found.sel(statistic="p95")).all()
    assert 0 < found.sel(statistic="standard_error").max() < 0.01 * expected.max()


def test_starts_are_ordered_and_the_mean_has_little_noise(idio_solution):
    mass, nodes = idio_solution.steady_state.profiles()["mass"], idio_solution.steady_state.wealth_nodes

    def capital(start, seed=0):
        return np.einsum("jaen,j,a->", find_start(idio_solution, start, None, seed).state.cohorts, nodes, mass)

    assert capital("slump") + 0.5 < capital("mean") < capital("boom") - 0.5
    assert capital("mean", 1) == pytest.approx(capital("mean"), abs=0.01)  # plain averaging has an error of 0.04
    paths = olgjax.simulate(idio_solution, years=50, every_distribution=True)
    assert capital(paths) == pytest.approx(float(paths.capital[-1]), rel=1e-5)
    assert find_start(idio_solution, paths, None, 0).probabilities[int(paths.state[-1])] == 1


def test_moments_are_those_of_one_long_history(idio_solution):
    found, paths = olgjax.moments(idio_solution), olgjax.simulate(idio_solution, years=10_000)
    output, consumption = np.log(paths.output.values), np.log(paths.consumption.values)
    row = found.sel(series="consumption")
    assert row.standard_deviation == pytest.approx(consumption.std(), rel=0.08)
    assert row.correlation_with_output == pytest.approx(np.corrcoef(output, consumption)[0, 1], abs=0.02)
    assert row.autocorrelation == pytest.approx(np.corrcoef(consumption[1:], consumption[:-1])[0, 1], abs=0.02)
    assert np.isnan(found.autocorrelation.sel(series="contribution_rate"))


def test_the_filter_minimises_hodrick_and_prescotts_sum():
    series = np.random.default_rng(0).normal(size=(1, 30, 2))
    bend = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(28, 30)).toarray()
    np.testing.assert_allclose(_trend(series, 100.0)[0], np.linalg.solve(np.eye(30) + 100 * bend.T @ bend, series[0]))


def test_inequality_matches_its_definitions_on_a_list_of_people():
    nodes, counts = np.array([0.0, 1.0, 3.0, 10.0]), np.array([60, 80, 55, 5])
    people = np.repeat(nodes, counts)
    found = with_inequality({"wealth_shares": counts[None, :, None] / 200}, nodes)
    assert found["gini"] == pytest.approx(abs(people - people[:, None]).mean() / (2 * people.mean()))
    assert found["top_10_share"] == pytest.approx(people[-20:].sum() / people.sum())
    assert found["top_1_share"] == pytest.approx(people[-2:].sum() / people.sum())
    assert found["share_at_limit"] == pytest.approx(0.3)


def test_the_command_starts_from_a_saved_simulation(idio_solution, tmp_path, capsys):
    run, out = f"run={olgjax.save(idio_solution, tmp_path / 'base')}", tmp_path / "out"
    assert main(["simulate", run, "years=30", f"out={tmp_path / 'path'}"]) == 0
    assert main(["impulse", run, "from_state=1", "to_state=4"]) == 2
    assert "to_state must be a whole number from 0 to 3" in capsys.readouterr().err
    assert main(["impulse", run, "from_state=0", "to_state=2", f"start={tmp_path / 'path'}", f"out={out}"]) == 0
    impact = pd.read_csv(out / "responses.csv").iloc[0]
    assert (impact.capital, impact.output / impact.output_baseline) == pytest.approx((0, 1.05 / 0.95 - 1), abs=1e-6)
    assert 0.6 < pd.read_csv(out / "moments.csv", index_col="series")["mean"]["gini"] < 0.75
    assert all(title in (out / "report.html").read_text() for title in ("Responses by age", "Inequality of wealth"))
