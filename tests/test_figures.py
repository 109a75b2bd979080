"""The figures that a reader of policy needs: their values, their units, and the profiles by age."""

import dataclasses
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import olgjax
from olgjax.cli.main import main
from olgjax.data.methods import checked_method
from olgjax.solver import methods

POLICY = ["mean_earnings", "contribution_rate", "replacement_rate", "old_age_ratio", "pensions_to_output"]


def grant(amount):
    class Grant(olgjax.Rule):
        """Pays those under 30, out of a tax on wealth."""

        def transfers(self, ledger):
            return jnp.where(ledger.age < 30, amount, 0.0)

        def wealth_tax(self, ledger):
            return 0.001

    return Grant()


def small(name="agg", **changes):
    return olgjax.economy(name, grid="small", **changes)


def test_a_steady_states_figures_follow_from_its_profiles():
    steady = olgjax.steady_state(small(pension={"retirement_age": 66}, demography={"population_growth": 0.01}))
    life, found = steady.profiles(), steady.summary()
    below_65, split = life["mass"][life["age"] < 65].sum(), life["mass"][life["age"] == 66.25].sum()
    workers = below_65 + 0.4 * split
    assert found["old_age_ratio"] == pytest.approx(life["mass"].sum() / below_65 - 1)
    assert found["mean_earnings"] == pytest.approx(0.64 * steady.output / workers)
    assert found["contribution_rate"] == pytest.approx(0.12)
    assert found["replacement_rate"] == pytest.approx(0.12 * workers / (life["mass"].sum() - workers))
    assert found["pensions_to_output"] == pytest.approx(0.12 * 0.64)


def test_a_simulation_has_them_and_prints_them_with_units(idio_solution, tmp_path, capsys):
    run, steady = olgjax.save(idio_solution, tmp_path / "run"), idio_solution.steady_state
    (tmp_path / "shocks.csv").write_text("time,state\n" + "\n".join(f"{year},{year // 10}" for year in range(20)))
    assert main(["simulate", f"run={run}", f"shocks={tmp_path / 'shocks.csv'}", f"out={tmp_path / 'out'}"]) == 0
    table, printed = pd.read_csv(tmp_path / "out" / "aggregates.csv"), capsys.readouterr().out
    assert list(table.state) == [0] * 4 + [1] * 4
    np.testing.assert_allclose(table.mean_earnings / table.wage, steady.mean_earnings / steady.wage, rtol=1e-5)
    for name in (*POLICY[1:], "labour"):  # under defined contributions no shock moves these
        np.testing.assert_allclose(table[name], getattr(steady, name), rtol=1e-5)
    for text in ("over 20 years", "productivity 0.95, depreciation 12% a year", "of mean earnings", "goods a year"):
        assert text in printed
    assert main(["impulse", f"run={run}", "histories=64", "report=false", f"out={tmp_path / 'responses'}"]) == 0
    assert "% of the baseline, in year" in capsys.readouterr().out


def test_what_a_rule_pays_is_in_the_summary_the_series_and_the_report(tmp_path):
    found = olgjax.perfect_foresight(small(), {"rules": [grant(0.05)]}, phase_in=5)
    steady = json.loads(found.steady_state)
    life = olgjax.steady_state(small()).profiles()
    cost = 0.05 * life["mass"][life["age"] < 30].sum()
    assert (steady["paid_by_Grant"], steady["collected_by_Grant"]) == pytest.approx((cost, 0.001 * steady["capital"]))
    paid = found.paid_by_Grant.sel(statistic="mean")
    np.testing.assert_allclose(paid.sel(case="difference")[:4], cost * np.array([0.25, 0.75, 1, 1]))
    assert not paid.sel(case="baseline").any()
    page = olgjax.write_report(found, tmp_path).read_text(encoding="utf-8")
    table = pd.read_csv(tmp_path / "tables" / "steady_states.csv", index_col="moment")
    assert list(table.loc["Paid by Grant"]) == [0, pytest.approx(cost), "goods a year"]
    assert "Replacement rate" in page and "of which aggregate risk" not in page


def test_replace_and_reforms_keep_a_rule_whose_class_is_defined_again():
    economy, newer = small(rules=[grant(0.05)]), grant(0.2)
    assert type(economy.replace(pension={"contribution_rate": 0.1}).rules[0]) is type(economy.rules[0])
    found = olgjax.perfect_foresight(economy, {"rules": [newer]})
    assert "rules" in json.loads(found.change)
    paid = [json.loads(found.attrs[side])["paid_by_Grant"] for side in ("baseline_steady_state", "steady_state")]
    assert paid[1] == pytest.approx(4 * paid[0])


def test_a_run_whose_rule_has_changed_since_is_not_converged(agg_solution, tmp_path):
    economy = small(rules=[grant(0.05)])
    olgjax.save(dataclasses.replace(agg_solution, steady_state=olgjax.steady_state(economy)), tmp_path)
    assert olgjax.load(tmp_path).converged
    newer = grant(0.06)
    with pytest.warns(olgjax.OlgjaxWarning, match=type(newer).__name__):
        assert "pay other sums" in olgjax.load(tmp_path).status


@pytest.mark.parametrize(("grid", "step"), [("small", 2.5), (None, 0.5)])
def test_reported_consumption_follows_the_euler_equation_through_retirement(grid, step):
    steady = olgjax.steady_state(olgjax.economy("agg", grid=grid, preferences={"bequest_strength": 0}))
    life = steady.profiles()
    near = np.abs(life["age"] - 65) < 2 * step
    growth = np.diff(np.log(life["consumption"][near]))
    euler = step * (steady.interest_rate - 0.0241 - life["death_rate"][near][:-1]) / 1.5
    np.testing.assert_allclose(growth, euler, atol=0.002 * step**2)  # of second order, where the scheme's is of first
    young = life["wealth"] == 0
    np.testing.assert_allclose(life["consumption"][young], steady.consumption_policy[young, 0, 0])


def test_simulated_profiles_are_corrected_in_the_same_way(agg_solution):
    before, after = olgjax.simulate(agg_solution, shocks=[1]).consumption_by_age[0].sel(age=[63.75, 66.25])
    assert after / before == pytest.approx(1, abs=0.03)  # 2.5 years of the Euler equation; the policy drops by 13%


@pytest.mark.slow
def test_defined_benefits_report_the_change_in_their_mean_or_keep_it(idio_solution):
    change = {"pension": {"defined_benefit": 1}}
    with pytest.warns(olgjax.OlgjaxWarning, match="moves more than risk"):
        plain = olgjax.reform(idio_solution, change)
    long = olgjax.simulate(idio_solution, years=20_000).pension.mean()
    assert plain.mean_benefit_change == pytest.approx(float(idio_solution.steady_state.pension / long - 1), abs=4e-3)
    kept = olgjax.reform(idio_solution, change, keep_mean_benefit=True)
    assert plain.mean_benefit_change < -2e-4 and kept.mean_benefit_change == pytest.approx(0, abs=1e-6)
    # The two move the same risk, and different sums of money.
    assert plain.long_run_insurance < -2e-4
    assert float(kept.long_run_insurance) == pytest.approx(float(plain.long_run_insurance), rel=0.05)
    old = {"age_at_reform": 85}
    assert kept.consumption_equivalent.sel(old) > plain.consumption_equivalent.sel(old)
    with pytest.raises(olgjax.InputError, match="defined_benefit a weight"):
        olgjax.reform(idio_solution, {"pension": {"contribution_rate": 0.1}}, keep_mean_benefit=True)


def test_perfect_foresight_prints_no_part_for_risk_and_dates_its_gap(tmp_path, capsys):
    assert main(["steady", "grid=small", f"out={tmp_path / 'base'}"]) == 0
    assert "% of mean earnings" in capsys.readouterr().out
    arguments = ["aggregate_risk=false", "+change.pension.contribution_rate=0.14", "report=false"]
    assert main(["reform", f"run={tmp_path / 'base'}", *arguments, f"out={tmp_path / 'out'}"]) == 0
    printed, table = capsys.readouterr().out, pd.read_csv(tmp_path / "out" / "transition.csv")
    assert "aggregate risk" not in printed and "of capital, in year" in printed and "12%  14% of earnings" in printed
    np.testing.assert_allclose(table.replacement_rate / table.replacement_rate_baseline, 14 / 12)
    assert set(POLICY) < set(table)


def test_the_report_names_the_source_of_its_wealth_shares_and_takes_the_users(tmp_path):
    assert main(["steady", "grid=small", f"out={tmp_path}"]) == 0

    def shares(*settings):
        assert main(["report", f"run={tmp_path}", *settings]) == 0
        return pd.read_csv(tmp_path / "tables" / "wealth_shares.csv")

    assert set(shares().source) == {"United States, 2015"}
    own = shares("wealth_shares=[0.1,0.3,0.4,0.2]", "source=Survey of $ & €, 2021")
    assert (list(own.data), own.source[0]) == ([0.1, 0.3, 0.4, 0.2], "Survey of $ & €, 2021")
    for bad in ("wealth_shares=[10,30,40,20]", "wealth_shares=[0.5,0.5]", "source=Survey"):
        assert main(["report", f"run={tmp_path}", bad]) == 2


def test_the_transfer_wealth_share_is_a_fraction_and_undefined_at_its_pole():
    with pytest.raises(olgjax.InputError, match=r"Write 60% as 0\.6"):
        olgjax.calibrate(small(), transfer_wealth_share=60)
    assert np.isnan(olgjax.calibrate(small("agg_idio"), interest_rate=1e-7).steady_state.transfer_wealth_share)


def test_a_simulation_goes_on_from_another(agg_solution):
    whole = olgjax.simulate(agg_solution, shocks=[0, 3, 3, 1])
    rest = olgjax.simulate(agg_solution, shocks=[3, 1], start=olgjax.simulate(agg_solution, shocks=[0, 3]))
    np.testing.assert_allclose(rest.capital, whole.capital[2:], rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solution: olgjax.solve(solution.economy, progress=True), "progress=print"),
        (lambda solution: olgjax.reform(solution, {}, progress=True), "progress=print"),
        (lambda solution: olgjax.calibrate(solution.economy, progress="yes"), "progress=print"),
        (lambda solution: olgjax.simulate(solution, shocks=[[0, 1], [1]]), "one length"),
        (lambda solution: olgjax.simulate(solution, start=[[0, 1], [1]]), "one length"),
        (lambda solution: solution.consumption([[30, 40], [50]], 1.0), "one length"),
        (lambda solution: solution.economy.replace(pension={1: 2, "a": 1}), "keys are names"),
    ],
)
def test_careless_arguments_are_named(agg_solution, call, message):
    with pytest.raises(olgjax.InputError, match=message):
        call(agg_solution)


def test_the_factor_on_a_gpus_steps_is_recorded(agg_solution, monkeypatch, tmp_path):
    assert agg_solution.summary()["gpu_factor"] == 1
    monkeypatch.setattr(methods, "jax", type("OnGpu", (), {"default_backend": lambda: "gpu"}))
    solution = olgjax.solve(agg_solution.economy, accuracy="draft")
    assert olgjax.load(olgjax.save(solution, tmp_path)).summary()["gpu_factor"] == 5
    polished = solution.method | {"trainer": checked_method(accuracy="standard")["trainer"]}
    assert methods.build_phases(polished, solution.economy)[-1].steps == 5 * 160
