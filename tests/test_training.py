import dataclasses
import logging
import threading

import jax
import jaxtyping
import numpy as np
import pytest
from altered import with_policy

import olgjax
from olgjax.data.methods import checked_method
from olgjax.data.paper import RESIDUALS
from olgjax.engine.network import Network, NetworkShape
from olgjax.engine.training import Trainer
from olgjax.solver import training
from olgjax.solver.assessment import Measures, _is_settled, assess
from olgjax.solver.solution import equation_of

QUICK = {"name": "draft", "polish_steps": 1280}


def small(name="agg", **changes):
    return olgjax.economy(name, grid="small", **changes)


@pytest.mark.parametrize("fixture", ["agg_solution", "idio_solution"])
def test_sweeps_beat_the_papers_residuals_even_on_long_steps(fixture, request):
    solution = request.getfixturevalue(fixture)
    summary = solution.summary()
    assert solution.converged
    assert not solution.notes
    assert 0 < summary["residual"]["mean"] < 3e-4
    assert summary["residual"]["mean"] < summary["residual"]["p999"] < min(4.5e-3, summary["residual"]["max"])
    assert summary["ergodic"]["capital"]["mean"] == pytest.approx(5.0, abs=0.2)
    assert summary["ergodic"]["capital"]["std"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("depth", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_the_optax_phase_gains_on_the_sweeps_and_compiles_only_at_its_start(depth, agg_solution, caplog, monkeypatch):
    def mark(line):
        logging.getLogger(__name__).warning(line)

    monkeypatch.setattr("olgjax.engine.session._NEGLIGIBLE", 1.0)  # as after a rough fit that is good already
    with jax.log_compiles():
        solution = olgjax.solve(small(), accuracy=QUICK | {"polish_depth": depth}, progress=mark)
    lines = [record.getMessage() for record in caplog.records]
    checks = [index for index, line in enumerate(lines) if line.startswith("polish: step")]
    assert len(checks) > 1
    assert any(line.startswith("Compiling") for line in lines[: checks[0]])
    assert not any(line.startswith("Compiling") for line in lines[checks[0] : checks[-1]])
    assert solution.summary()["residual"]["mean"] < 0.9 * agg_solution.summary()["residual"]["mean"]
    assert [row["phase"] for row in solution.history][:3] == ["rough", "fine", "polish"]
    fine, last = solution.history[1], solution.history[-1]
    assert last["phase_gain"] > 0.1
    on_new_states = last["best_residual"] / (1 - last["phase_gain"])
    assert (on_new_states != pytest.approx(fine["residual"], rel=1e-3)) == bool(depth)
    assert (solution.policy.operator._network is not None) == bool(depth)


def test_a_linear_network_joins_the_polynomial_with_no_change_of_value(idio_solution):
    policy, generator = idio_solution.policy, np.random.default_rng(0)
    operator, terms = policy.operator, policy.operator._weights.shape[-1]
    network = Network.random(NetworkShape(depth=0, node_knots=4, stage_knots=5), terms, operator.shape, generator)
    network = jax.tree.map(lambda part: 0.02 * generator.standard_normal(part.shape, np.float32), network)
    changed, code = dataclasses.replace(operator, _network=network), 1.1 * policy.encode(policy.steady)
    level = jax.jit(lambda operator: operator(code).level)
    assert changed._folded()._network is None
    assert np.abs(level(changed) - level(operator)).max() > 1e-2
    np.testing.assert_allclose(level(changed._folded()), level(changed), atol=1e-5)


@pytest.mark.slow
def test_what_training_needs_later_is_compiled_beside_it_and_only_once():
    economy = olgjax.economy("agg", grid={"age_steps": 16, "wealth_points": 21, "wealth_max": 50})
    with pytest.MonkeyPatch.context() as patch:
        lowered, rehearsed, begin = [], threading.Event(), Trainer._begin
        patch.setattr("olgjax.numerics.compiling._AT_ONCE", 0.0)
        patch.setattr(Trainer, "_begin", lambda *given: rehearsed.wait(120) and begin(*given))  # or the two would race
        patch.setattr(jaxtyping.config, "jaxtyping_disable", True)  # a rehearsal's zeros are NumPy's

        def record(event, _, fun_name="", **__):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                lowered.append((fun_name, threading.current_thread() is threading.main_thread()))
                if fun_name == "jit(descend)":
                    rehearsed.set()

        jax.monitoring.register_event_duration_secs_listener(record)
        olgjax.solve(economy, accuracy={"samples": 128, "features": 8, "polish_steps": 8}, throw=False)
        jax.monitoring.unregister_event_duration_listener(record)
    for name in ("_figures", "simulate_steps", "sweep_in_chunks", "score_sample", "descend"):
        assert len([each for each, _ in lowered if each == f"jit({name})"]) == 1, name
    assert ("jit(descend)", False) in lowered


def test_a_check_stops_once_its_status_and_two_digits_are_settled():
    def batches(count, noise, mean=3.3e-5):
        sizes = mean * (1 + noise * np.random.default_rng(0).standard_normal((count, 2, 64)))
        return [Measures(*[each] * 6) for each in sizes]

    shares = np.array([0.5, 0.5])  # the mean's standard error is noise/√(128·count), and half a digit is 1.5%
    assert _is_settled(shares, 2e-3, batches(4, 0.2))
    assert not _is_settled(shares, 2e-3, batches(3, 0.0))
    assert not _is_settled(shares, 2e-3, batches(4, 0.6)) and _is_settled(shares, 2e-3, batches(40, 0.6))
    assert not _is_settled(shares, 3.3e-5, batches(4, 0.2))


def test_a_check_on_branched_chains_agrees_with_one_on_fresh_chains(agg_solution):
    problem, operator = equation_of(agg_solution), agg_solution.policy.operator
    branched, fresh = (
        assess(problem, operator, np.random.default_rng(1), 2048, 2e-3, origins)
        for origins in (agg_solution._assessment.origins, None)
    )
    # Capital forgets in some 10 years, so 64 chains of 136 give about 400 independent samples on each side.
    assert branched.capital["mean"] == pytest.approx(fresh.capital["mean"], abs=3 * fresh.capital["std"] / 200**0.5)
    assert branched.capital["std"] == pytest.approx(fresh.capital["std"], rel=3 / 400**0.5)
    assert branched.mean == pytest.approx(fresh.mean, rel=0.3)  # a sample's residual varies by 1.5 times its mean


def test_a_solve_takes_no_chains_from_an_init_whose_shocks_switch_at_other_rates():
    def regimes(rise, fall):
        rates = np.kron([[-rise, rise], [fall, -fall]], np.eye(2)) + np.kron(np.eye(2), [[-1, 1], [1, -1]]) / 2
        return small(shocks={"switching_rates": rates.tolist()})

    mostly_low = olgjax.solve(regimes(0.002, 0.008), accuracy="draft")
    mostly_high = olgjax.solve(regimes(0.008, 0.002), accuracy="draft", init=mostly_low)
    high = mostly_high._assessment.origins.shocks >= 2
    assert high.mean() == pytest.approx(0.8, abs=3 * (0.8 * 0.2 / 64) ** 0.5)


def test_a_solve_takes_no_chains_from_an_init_on_other_wealth_nodes(idio_solution):
    wider = olgjax.economy("agg_idio", grid={"age_steps": 30, "wealth_points": 40, "wealth_max": 150})
    solution = olgjax.solve(wider, accuracy="draft", init=idio_solution)
    assert solution.history[0]["residual"] < 1 and not solution.notes


def test_a_network_with_no_layer_needs_a_polynomial():
    with pytest.raises(olgjax.InputError, match="Raise the depth"):
        olgjax.solve(small(), trainer={"name": "adam", "network": {"depth": 0}})


def test_another_economy_of_the_same_shape_compiles_nothing(agg_solution, caplog):
    with jax.log_compiles():
        changed = olgjax.solve(small(preferences={"risk_aversion": 1}), accuracy="draft", seed=1)
    assert changed.converged
    assert [record.getMessage()[:60] for record in caplog.records if "Compiling" in record.getMessage()] == []


def first_notes(risk_aversion, residual):
    """Of drafts with several seeds, which must all be accurate. Rounding decides which of them need a fallback."""
    for seed in range(4):
        solution = olgjax.solve(small(preferences={"risk_aversion": risk_aversion}), accuracy="draft", seed=seed)
        assert solution.summary()["relative_residual"]["mean"] < residual
        yield "".join(solution.notes[:1])


@pytest.mark.parametrize("risk_aversion", [0.5, 1])
def test_a_first_fit_that_goes_astray_is_noticed_and_mended(risk_aversion):
    assert any("trying at most 4 features" in note for note in first_notes(risk_aversion, 1e-3))


@pytest.mark.parametrize(("risk_aversion", "seed"), [pytest.param(1, 3, marks=pytest.mark.endurance), (1.2, 0)])
def test_low_risk_aversion_converges_by_one_fallback_or_another(risk_aversion, seed):
    solution = olgjax.solve(small(preferences={"risk_aversion": risk_aversion}), accuracy="draft", seed=seed)
    assert solution.summary()["relative_residual"]["mean"] < 1e-3


def test_a_fine_fit_that_is_worse_than_the_rough_one_is_made_again():
    assert any("worse on held-out states" in note for note in first_notes(3, 4e-4))


def test_init_starts_from_a_nearby_solution(agg_solution, idio_solution):
    nearby = small(pension={"contribution_rate": 0.13})
    unchanged = {"name": "adam", "phases": [{"kind": "descent", "steps": 1, "learning_rate": 1e-9, "samples": 64}]}
    started = olgjax.solve(nearby, trainer=unchanged, accuracy="draft", init=agg_solution, throw=False)
    assert started.history[0]["residual"] < 3e-3  # the steady state alone has 4e-2
    with pytest.raises(olgjax.InputError, match="same numbers"):
        olgjax.solve(nearby, init=idio_solution)


@pytest.mark.parametrize("name", ["agg", "agg_idio"])
def test_without_aggregate_risk_the_solution_is_the_steady_state(name):
    solution = olgjax.solve(small(name, shocks={"productivity": [1] * 4, "depreciation": [0.1] * 4}), accuracy="draft")
    steady = solution.steady_state
    found = solution.consumption(steady.ages[:, None], steady.wealth_nodes, shock_state=2)
    np.testing.assert_allclose(found, steady.consumption_policy[..., 0], rtol=1e-3)
    np.testing.assert_allclose(olgjax.simulate(solution, years=200).capital, steady.capital, rtol=1e-4)


@pytest.mark.endurance
def test_adam_from_random_weights_lowers_the_loss_in_its_three_phases():
    phases = [
        {"kind": "descent", "name": name, "artificial": share, "noise": 0.02, "steps": 96, "features": 8}
        for name, share in (("artificial", 1), ("mixed", 0.5), ("simulated", 0))
    ]
    trainer = {"name": "adam", "network": {"width": 16}, "phases": phases}
    solution = olgjax.solve(small(), trainer=trainer, throw=False)
    assert list(dict.fromkeys(row["phase"] for row in solution.history)) == ["artificial", "mixed", "simulated"]
    assert solution.history[-1]["loss"] < solution.history[0]["loss"] / 10


def test_a_phase_on_artificial_data_ends_once_it_fits_them():
    """The held-out states are those of an untrained policy. They lie far from its data, and would never end it."""
    adam = checked_method(trainer="adam")["trainer"]
    phase = adam["phases"][0] | {"steps": 2400, "target_loss": 1e-4}
    idle = phase | {"name": "idle", "steps": 240, "learning_rate": 1e-9, "final_learning_rate": 1e-9}
    trainer = {"name": "adam", "phases": [phase, idle]}
    *_, last, handed_on = olgjax.solve(small(), trainer=trainer, accuracy="draft", throw=False).history
    assert last["loss"] > phase["target_loss"]
    assert last["step"] < phase["steps"]
    assert handed_on["residual"] == pytest.approx(last["residual"], rel=1e-3)


@pytest.mark.endurance
@pytest.mark.parametrize("name", ["agg", "agg_idio"])
def test_adam_from_random_weights_reaches_the_papers_mean_residual(name):
    solution = olgjax.solve(olgjax.economy(name, grid="small"), trainer="adam", accuracy="draft")
    assert solution.summary()["residual"]["mean"] < RESIDUALS[name]["mean"]


def test_a_missed_tolerance_is_raised_with_the_result():
    with pytest.raises(olgjax.ConvergenceError, match="above the tolerance of 1e-09") as caught:
        olgjax.solve(small(), accuracy="draft", tolerance=1e-9)
    assert not caught.value.result.converged


def test_policies_off_the_grid(idio_solution):
    economy = idio_solution.economy
    wealth = np.asarray(idio_solution.steady_state.wealth_nodes)
    bequest = 13 * ((1 + wealth / 6.1) ** -0.5 - 1) / -0.5
    np.testing.assert_allclose(idio_solution.value(economy.demography.last_age, wealth, 1, 3), bequest, atol=1e-4)
    poor, rich = idio_solution.consumption(age=40.3, wealth=2.0, income_state=[0, 1], shock_state=3)
    assert 0 < poor < rich
    # The first-order condition ties the value's slope to consumption.
    slope = (idio_solution.value(50, 10.5, 1) - idio_solution.value(50, 9.5, 1)) / 1.0
    assert idio_solution.consumption(51.25, 10.0, 1) == pytest.approx(slope ** (-1 / 1.5), rel=0.03)
    for bad in ({"age": 10}, {"wealth": -1}, {"wealth": np.nan}, {"income_state": 2}, {"shock_state": 0.5}):
        with pytest.raises(olgjax.InputError, match=next(iter(bad))):
            idio_solution.consumption(**{"age": 40, "wealth": 1, **bad})


def test_a_far_distribution_is_warned_about(agg_solution):
    usual = olgjax.simulate(agg_solution, years=50).distribution
    assert agg_solution.value(20, 0, distribution=1.1 * usual) > agg_solution.value(20, 0, distribution=usual)
    with pytest.warns(olgjax.OlgjaxWarning, match="standard deviations from those"):
        agg_solution.consumption(40, 1.0, distribution=usual.values[::-1])


@pytest.mark.parametrize("fixture", ["agg_solution", "idio_solution"])
def test_a_simulation_can_be_continued_and_obeys_the_firm(fixture, request):
    solution = request.getfixturevalue(fixture)
    whole = olgjax.simulate(solution, years=300, seed=3)
    first = olgjax.simulate(solution, shocks=whole.state[:70])
    rest = olgjax.simulate(solution, shocks=whole.state[70:], start=first.distribution)
    np.testing.assert_allclose(rest.capital, whole.capital[70:], rtol=1e-5)
    assert whole.capital[0] == pytest.approx(solution.steady_state.capital, rel=1e-6)
    productivity, depreciation = np.array([[0.95, 0.95, 1.05, 1.05], [0.12, 0.08, 0.12, 0.08]])[:, whole.state]
    np.testing.assert_allclose(
        whole.interest_rate, 0.36 * productivity * whole.capital**-0.64 - depreciation, atol=1e-6
    )
    assert all("units" in whole[name].attrs for name in whole.data_vars)


@pytest.mark.slow
def test_broken_weights_give_no_plausible_answer(agg_solution):
    broken = with_policy(agg_solution, lambda policy: policy.operator._weights, lambda weights: weights * np.nan)
    assert np.isnan(broken.consumption(40, 1.0))
    with pytest.raises(olgjax.ConvergenceError, match="no longer finite"):
        olgjax.simulate(broken, years=10)
    rescued = olgjax.solve(small(), accuracy="draft", init=broken)
    assert rescued.notes[0].startswith("diverged in the first simulation")
    assert rescued.consumption(40, 1.0) == pytest.approx(agg_solution.consumption(40, 1.0), rel=1e-3)


@pytest.mark.endurance
def test_three_shock_states_converge_on_long_steps():
    rates = [[-0.2, 0.2, 0], [0.1, -0.2, 0.1], [0, 0.2, -0.2]]
    shocks = {"productivity": [0.95, 1, 1.05], "depreciation": [0.12, 0.1, 0.08], "switching_rates": rates}
    assert olgjax.solve(small(shocks=shocks), accuracy="draft").summary()["residual"]["mean"] < 8e-4


@pytest.mark.endurance
def test_after_a_poor_first_attempt_the_shocks_are_raised_in_stages(monkeypatch):
    verdicts = iter([{"relative_mean": 0.1}, {}])
    monkeypatch.setattr(training, "assess", lambda *given: dataclasses.replace(assess(*given), **next(verdicts)))
    solution = olgjax.solve(small(shocks={"productivity": [0.8, 0.8, 1.2, 1.2]}), accuracy="draft")
    assert solution.summary()["relative_residual"]["mean"] < 2e-3
    assert any(note.endswith("raising the shocks in stages") for note in solution.notes)
    assert olgjax.simulate(solution, years=300).wage.std() > 0.25  # it is the full shocks that were solved
