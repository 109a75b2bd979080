"""A user's program that has every public name, argument and key of the first release. Never edit it to make it pass.

It writes into the current folder. All its economies have one tiny shape, so that each step compiles once.
"""

import contextlib
import io
import json
import runpy
import sys
import warnings
from pathlib import Path

import olgjax

olgjax.tune_process(cache=False)
warnings.simplefilter("ignore", olgjax.OlgjaxWarning)  # so small a grid earns several

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402

from olgjax import engine  # noqa: E402

GRID = {"age_steps": 15, "wealth_points": 24, "wealth_max": 40.0}
NO_AR1 = {"persistence": None, "variance": None, "states": None}
MODEL = {
    "preferences": {"risk_aversion": 1.5, "discount_rate": 0.0241, "bequest_strength": 3.7, "bequest_luxury": 5.0},
    "demography": {
        "first_age": 20,
        "last_age": 95,
        "population_growth": 0.0,
        "life_table": {"path": None, "year": None, "sex": None, "ages": None, "death_rates": None, "source": None},
        "parent_age": {"ages": [20, 25, 35, 40], "density": [0, 1, 1, 0]},
    },
    "income": {
        "levels": [1.0],
        "switching_rates": [[0.0]],
        "ar1": NO_AR1,
        "labour_scale": None,
        "wage_profile": {"path": None, "ages": None, "wages": None, "coefficients": None},
    },
    "pension": {
        "retirement_age": 65,
        "contribution_rate": 0.12,
        "defined_benefit": 0.0,
        "replacement_rate": None,
        "earnings_link": 0.0,
        "income_floor": 0.02,
    },
    "taxes": {"labour": 0.0, "capital_income": 0.0, "consumption": None, "bequests": 0.0},
    "rules": [],
    "firm": {"capital_share": 0.36, "productivity_growth": 0.0},
    "shocks": {
        "productivity": [0.97, 1.03],
        "depreciation": [0.11, 0.09],
        "switching_rates": [[-0.1, 0.1], [0.1, -0.1]],
        "ar1": NO_AR1,
    },
}
ACCURACY = {
    **{"name": "draft", "samples": 64, "features": 6, "drift_tolerance": 1e-3, "polish_steps": 0},
    **{"adam_steps": 8, "adam_target_loss": 1e-6, "gpu_factor": 1, "fresh_samples": 64},
}
SWEEP = {"samples": 64, "features": 6, "tolerance": 1e-3, "most_sweeps": 8, "ridge": 1e-6, "burn_in": 8.0}
DESCENT = {
    **{"steps": 8, "target_loss": 0.0, "learning_rate": 1e-3, "final_learning_rate": 1e-4, "batch": 32, "stages": 2},
    **{"samples": 64, "passes": 1, "epochs": 1, "noise": 0.01, "artificial": 0.5, "loss": "absolute", "features": 3},
    "slowest_chain": 1.0,
}
TRAINER = {
    "name": "sweep",
    "network": {"width": 4, "depth": 1, "node_knots": 4, "stage_knots": 4, "output_scale": None},
    "slowest_chain": 0.5,
    "phases": [{"kind": "sweep", "name": name, **SWEEP} for name in ("rough", "fine")],
}
ENCODERS = [
    {"name": "moments", "knots": 8, "spread_knots": 4},
    {"name": "spline", "knots": 8},
    {"name": "slices", "ages": 4, "degree": 3, "near_zero": 0.05},
]
CHANGE = {"pension": {"contribution_rate": 0.13}}
SERIES = (
    "capital output consumption interest_rate wage pension contribution_rate rebate gini top_10_share top_1_share "
    "share_at_limit mass_at_top wealth_by_age consumption_by_age time age"
)
MOMENTS = (
    "capital interest_rate wage pension output consumption labour capital_output_ratio transfer_wealth_share "
    "small_bequest_share wealth_share_by_age mass_at_top"
)


def has(found, names, attrs=""):
    """Dotted keys of a dictionary, variables of a dataset, or attributes of anything else."""
    for name in names.split():
        part = found
        for step in name.split("."):
            part = part[step] if hasattr(part, "keys") else getattr(part, step)
    for name in attrs.split():
        assert name in found.attrs, name


class BegunError(Exception):
    """Ends a call at its first line of progress, when its settings have been checked and nothing compiled."""


def stop(_):
    raise BegunError


@contextlib.contextmanager
def raises(kind):
    caught = []
    try:
        yield caught
    except kind as error:
        caught.append(error)
    assert caught, kind


class Grant(olgjax.Rule):
    by_state: list

    def transfers(self, ledger):
        assert isinstance(ledger, olgjax.Ledger)
        has(ledger, "mass labour retired income_level wage steady_wage interest_rate output")
        return jnp.where(ledger.age < 30, ledger.in_state(by_shock_state=self.by_state), 0.0)

    def wealth_tax(self, ledger):
        return ledger.total(per_household=self.transfers(ledger=ledger)) / ledger.capital


def economies():
    Path("deaths.csv").write_text(
        "year,sex,age,qx\n"
        + "".join(
            f"{year},{sex},{age},{min(0.5, 4e-5 * 1.095**age + 4e-4)}\n"
            for year in (2019, 2020)
            for sex in ("female", "male")
            for age in range(101)
        )
    )
    Path("wages.csv").write_text("age,wage\n20,21000\n40,44000\n65,41000\n")
    ar1, ages = {"persistence": 0.9, "variance": 0.01, "states": 3}, list(range(20, 96))
    for name in ("agg", "agg_idio", "agg_printed", "agg_idio_printed"):
        assert olgjax.economy(name, grid=name).shape[2] == 150
    for changes in [
        {"demography": {"life_table": {"path": "deaths.csv", "year": 2019, "sex": "female"}}},
        {"demography": {"life_table": {"ages": ages, "death_rates": [0.01] * 76, "source": "mine"}}},
        {"income": {"wage_profile": {"path": "wages.csv"}, "labour_scale": 0.01}},
        {"income": {"wage_profile": {"ages": [20, 65], "wages": [1, 2]}, "ar1": ar1}},
        {"income": {"wage_profile": {"coefficients": [1.0, 0.01]}}, "shocks": {"ar1": ar1}},
        {"pension": {"defined_benefit": 0.5, "replacement_rate": 0.4, "contribution_rate": [0.1, 0.1, 0.2, 0.2]}},
        {"taxes": {"consumption": 0.1}},
    ]:
        built = olgjax.economy(grid="small", **changes)
        assert olgjax.economy(**built.settings()).settings() == built.settings()
    with raises(olgjax.InputError):
        olgjax.economy(pension={"no_such_key": 1})

    economy = olgjax.economy(name="agg", grid=GRID, **MODEL).replace(rules=[Grant([0.02, 0.01])])
    assert isinstance(economy, olgjax.Economy) and economy.shape == (2, 24, 15, 1) and economy.age_step == 5
    assert economy.rules[0].by_state[0] == 0.02
    for section, keys in {**MODEL, "grid": GRID}.items():
        has(getattr(economy, section), " ".join(key for key in keys if key != "ar1"))
    has(economy.demography, "life_table.ages life_table.death_rates life_table.source parent_age.density")
    has(economy.income, "wage_profile.ages wage_profile.wages wage_profile.coefficients")
    return economy


def steady_states(economy):
    steady = olgjax.steady_state(economy=economy, interest_rate_guess=0.03, throw=True)
    assert isinstance(steady, olgjax.SteadyState) and steady.converged and steady.status == "converged"
    has(steady, f"{MOMENTS} economy ages wealth_nodes value consumption_policy saving_policy population gap iterations")
    has(steady.summary(), MOMENTS)
    has(steady.profiles(), "age mass death_rate inheritance labour wealth consumption saving value")

    found = olgjax.calibrate(
        economy=economy,
        interest_rate=float(steady.interest_rate) + 1e-3,
        capital_output_ratio=None,
        transfer_wealth_share=None,
        small_bequest_share=None,
        throw=False,
        progress=None,
    )
    has(found, "economy steady_state targets.interest_rate reached.interest_rate converged status")
    has(found.summary(), "status preferences targets.interest_rate.target targets.interest_rate.reached steady_state")

    found = olgjax.grid_error(economy=economy, aggregate_risk=False, accuracy="draft", years=100, seed=0, progress=None)
    has(found, "aggregate_risk economies solutions steady_state.interest_rate steady_state.newborn_welfare")
    has(found.steady_state["capital"], "on_grid extrapolated error relative_error error_from_age error_from_wealth")
    has(found.summary(), "grids steady_state.capital.extrapolated")
    with raises(olgjax.InputError):  # it needs aggregate risk
        found.simulate(years=None, seed=0, shocks=[0, 1])


def solutions(economy):
    solution = olgjax.solve(
        economy=economy,
        trainer=TRAINER,
        accuracy=ACCURACY,
        encoder="moments",
        head="concave",
        init=None,
        seed=1,
        tolerance=0.1,
        precision="float32",
        progress=None,
        throw=False,
    )
    assert isinstance(solution, olgjax.Solution)
    has(solution, "steady_state economy status converged method.trainer method.seed notes seconds")
    has(solution.history[0], "phase step seconds phase_seconds loss residual best_residual phase_gain")
    has(solution.history[0], "samples features drift_gap")
    has(solution.summary(), "status seconds steady_state notes relative_residual.mean ergodic.mass_at_top")
    has(solution.summary()["residual"], "mean p999 max weighted_mean")
    has(solution.summary()["ergodic"]["capital"], "mean std min max")
    assert solution.consumption(age=40, wealth=2.0, income_state=0, shock_state=1, distribution=None) > 0
    assert solution.saving(age=[30, 40], wealth=2.0, income_state=0, shock_state=1, distribution=None).shape == (2,)
    value = solution.value(age=40, wealth=2.0, income_state=0, shock_state=1, distribution=None)
    assert olgjax.load(folder=olgjax.save(solution=solution, folder="run", overwrite=False)).value(40, 2, 0, 1) == value

    with raises(olgjax.ConvergenceError) as caught:
        olgjax.solve(economy, trainer=TRAINER, accuracy=ACCURACY, init=solution, tolerance=2e-7)
    assert not caught[0].result.converged
    for options in [
        *({"trainer": name} for name in ("phased", "sweep", "adam")),
        *({"accuracy": name} for name in ("draft", "standard", "high")),
        *({"head": name} for name in ("concave", "paper", "monotone", "unconstrained")),
        *({"encoder": encoder} for encoder in ENCODERS),
        {"trainer": {"phases": [{"kind": "descent", "name": "mine", **DESCENT}]}, "precision": "float64"},
    ]:
        with raises(BegunError):
            slices = options.get("encoder") is ENCODERS[2]
            olgjax.solve(olgjax.economy("agg_idio", grid=GRID) if slices else economy, progress=stop, **options)
    return solution


def analyses(solution):
    paths = olgjax.simulate(solution=solution, years=100, seed=1, shocks=None, start=None, every_distribution=False)
    has(paths, f"{SERIES} state distribution", "solution_status solution")
    assert solution.consumption(40, 2.0, distribution=paths.distribution) > 0

    lives = olgjax.simulate_households(solution=solution, households=8, seed=0, ages=None, shocks=None, start=None)
    has(lives, "alive wealth consumption earnings income_state death_age bequest lifetime_utility", "solution_status")
    has(lives, "state capital interest_rate wage pension inheritance household age time")

    found = olgjax.impulse(solution=solution, from_state=1, to_state=0, start="mean", years=20, histories=64, seed=0)
    has(found, f"{SERIES} case statistic", "kind status solution from_state to_state start histories seed")
    assert found.output.sel(case="difference", statistic="mean")[0] < 0

    found = olgjax.moments(solution=solution, years=100, smoothing=6.25, seed=0)
    has(found, "mean standard_deviation relative_to_output autocorrelation correlation_with_output series in_logs")
    has(found, "", "kind status period smoothing")

    checked = olgjax.check(solution=solution, seed=0, samples=64, years=100, progress=None)
    has(checked, "status mass_at_top residual.p999 consumption_error.weighted_mean forecast_error.max")
    has(checked, "value_error.standard_error value_error.root_mean_square goods_market_gap.mean goods_market_gap.max")
    has(checked["residual_map"], "age wealth mean")

    page = olgjax.write_report(
        result=solution, folder="page", overwrite=False, title="Mine", accuracy=checked, years=100, samples=64, seed=0
    )
    assert "Mine" in page.read_text(encoding="utf-8")


def reforms(solution):
    risky = olgjax.reform(
        solution=solution,
        change=CHANGE,
        start="mean",
        shock_state=0,
        years=20,
        histories=64,
        accuracy=None,
        seed=0,
        progress=None,
        throw=False,
    )
    has(risky, "", "shock_odds histories seed")
    certain = olgjax.perfect_foresight(
        baseline=solution.steady_state,
        change=CHANGE,
        announced=5,
        phase_in=10,
        years=20,
        horizon=None,
        progress=None,
        throw=False,
    )
    has(certain, "", "announced phase_in horizon")
    for found in (risky, certain):
        has(found, f"{SERIES} case statistic", "kind status start accuracy change economy notes seconds")
        has(found, "share_gaining population share_of_living_who_gain", "steady_state baseline_steady_state")
        has(found, "long_run_direct long_run_crowding_out long_run_aggregate_risk long_run_total long_run_error")
        has(found, "age_at_reform income_state wealth_group")
        for measure in ("consumption_equivalent", "wealth_equivalent"):
            for group in ("", "_by_income", "_by_wealth"):
                has(found, f"{measure}{group} {measure}{group}_error")
        assert found.long_run_total < 0


def overrides(key, value):
    if isinstance(value, dict):
        return " ".join(overrides(f"{key}.{name}", part) for name, part in value.items())
    text = json.dumps(value, separators=(",", ":")).replace('"', "")
    return f"{key}={text}"


def command(line, *, refused=False):
    """`python -m olgjax`, in this process, so that it compiles nothing again.

    A command is `refused` a folder that is taken, which comes after it has checked its settings.
    """
    sys.argv, printed = ["olgjax", *line.split()], io.StringIO()
    with contextlib.redirect_stderr(printed), contextlib.redirect_stdout(printed), raises(SystemExit) as caught:
        runpy.run_module("olgjax", run_name="__main__")
    ended = caught[0].code == 2 and "already holds" in printed.getvalue() if refused else caught[0].code in (0, 3)
    assert ended, f"{line}\n{printed.getvalue()}"


def commands():
    Path("shocks.csv").write_text("state\n" + "0\n1\n" * 10)
    saved = "model_file=run/config.yaml"
    method = f"{overrides('accuracy', ACCURACY)} {overrides('trainer', TRAINER)}"
    method = method.replace("accuracy.name=", "accuracy=").replace("trainer.name=", "trainer=")
    command("--version")
    command("train --help")
    command("life_table path=deaths.csv year=2020 sex=male")
    command(
        f"train {saved} {method} model=agg encoder=moments head=concave init=run seed=0 tolerance=0.1 "
        "precision=float32 report=false checkpoint_seconds=0 hosts.count=1 hosts.index=null hosts.coordinator=null "
        "out=trained overwrite=false"
    )
    command(f"train grid=small {overrides('model', MODEL)} {overrides('grid', GRID)} out=trained", refused=True)
    for name in ("paper_agg", "paper_agg_idio"):
        command(f"train experiment={name} trainer.phases.0.steps=10 out=trained", refused=True)
    for encoder in ENCODERS:
        command(f"train {overrides('encoder', encoder).replace('.name', '')} out=trained", refused=True)
    command(f"steady {saved} interest_rate_guess=0.04 out=steady overwrite=true")
    command("steady model=agg_idio grid=small grid.wealth_max=auto out=steady", refused=True)
    command(f"steady --multirun {saved} model.pension.retirement_age=60,65 out=ages")
    command(
        "gather run=ages results=[steady_state.capital] along=model.pension.retirement_age out=table overwrite=true"
    )
    command(
        f"calibrate {saved} targets.interest_rate=0.03 targets.capital_output_ratio=null "
        "targets.transfer_wealth_share=null targets.small_bequest_share=null out=calibrated overwrite=true"
    )
    command("calibrate model=agg grid=small targets.capital_output_ratio=3 out=calibrated", refused=True)
    command(f"grid_error {saved} aggregate_risk=false accuracy=draft years=100 seed=0 out=error overwrite=true")
    command(
        "grid_error model=agg grid=small aggregate_risk=true shocks=shocks.csv checkpoint_seconds=5 out=error",
        refused=True,
    )
    command("simulate run=run years=null seed=0 shocks=shocks.csv out=paths overwrite=true")
    command("check run=run seed=0 samples=64 years=100 out=checked overwrite=true")
    command(
        "impulse run=run from_state=1 to_state=0 start=paths years=20 histories=64 smoothing=6.25 seed=0 report=false "
        "out=responses overwrite=true"
    )
    command(
        "reform run=run +change.pension.contribution_rate=0.13 aggregate_risk=false years=20 announced=5 phase_in=10 "
        "horizon=null report=false out=reformed overwrite=true"
    )
    command(
        "reform run=run +change.taxes.labour=0.1 start=boom shock_state=0 histories=64 accuracy=draft seed=1 "
        "checkpoint_seconds=5 out=reformed",
        refused=True,
    )
    command("report run=checked title=Mine years=100 samples=64 seed=0 out=drawn overwrite=true")
    for folder, names in {
        "trained": "solution.npz config.yaml summary.json history.csv",
        "steady": "summary.json profiles.csv config.yaml",
        "table": "runs.csv runs.png runs.pdf",
        "calibrated": "summary.json model.yaml",
        "error": "grid_error.json",
        "paths": "aggregates.csv simulation.nc",
        "checked": "accuracy.json",
        "responses": "responses.csv responses_by_age.csv moments.csv responses.nc moments.nc",
        "reformed": "summary.json welfare.csv welfare_by_group.csv transition.csv config.yaml reform.nc",
        "drawn": "report.html figures/error_map.pdf tables/accuracy.tex",
    }.items():
        assert all(Path(folder, name).is_file() for name in names.split()), folder


class Toy(engine.MarchingProblem):
    """Three stages, in each of which the value is half the next one's expectation, plus the code's first entry."""

    reference: engine.Reference
    shock_transition: jax.Array
    step: jax.Array

    def start(self):
        return jnp.zeros((2, 1))

    def anchors(self):
        return jnp.array([[-0.1, 0.1], [-0.05, 0.05]])

    def encode(self, states):
        return states

    def context(self, operator, states):
        return states

    def advance(self, operator, states, shocks):
        return jnp.array([[0.5], [0.2]]) * states + 0.1 * (shocks - 0.5)

    def perturb(self, states, key, size):
        return super().perturb(states=states, key=key, size=size)

    def explore(self, states, key):
        return super().explore(states=states, key=key)

    def step_back(self, stage, following, motion, guess, context):
        ahead = jnp.tensordot(self.shock_transition, following.level, 1) + motion.level
        later = engine.take_stages(field=jnp.array([1.0, 1.0, 0.0]).reshape(1, 3, 1, 1), stages=stage)
        level = 0.5 * later * ahead + context[0]
        return engine.Value(level=level, slope=jnp.zeros_like(level[:, 1:]))

    def residual(self, operator, sample, stages=None):
        indices = engine.stage_indices(stages=stages, count=3)
        following, motion = operator.jvp(code=sample.code, drift=sample.drift, stages=jnp.minimum(indices + 1, 2))
        wanted = self.step_back(indices, following, motion, None, sample.context)
        return wanted.level - operator(code=sample.code, stages=stages).level


def own_model():
    nodes = np.linspace(0, 3, 6)
    reference = engine.Reference.from_values(nodes=nodes, values=np.log1p(nodes).reshape(-1, 1, 1).repeat(3, axis=1))
    has(reference.at(stages=None), "nodes level slope drop")
    problem = Toy(reference, jnp.array([[0.8, 0.2], [0.2, 0.8]]), jnp.asarray(1.0))
    assert isinstance(problem, engine.Problem)
    heads = engine.ConcaveHead(), engine.PaperHead(), engine.MonotoneHead(), engine.UnconstrainedHead()
    shape = engine.NetworkShape(width=4, depth=1, node_knots=None, stage_knots=None, output_scale=None)
    has(shape, " ".join(TRAINER["network"]))
    sweep, descent = engine.SweepPhase(name="sweep", **SWEEP), engine.DescentPhase(name="descent", **DESCENT)
    has(sweep, " ".join(SWEEP))
    has(descent, " ".join(DESCENT))
    trained = engine.train_operator(
        problem=problem,
        phases=[sweep, descent],
        head=heads[0],
        network=shape,
        initial=None,
        restart=problem.start(),
        slowest_chain=0.5,
        seed=0,
        progress=None,
    )
    assert isinstance(trained, engine.Trained) and trained.failure is None and trained.residual < 1e-3
    has(trained, "history notes operator.head operator.reference")
    operator = trained.operator
    assert isinstance(operator, engine.Operator) and operator.shape == (2, 6, 3, 1)
    sample = jax.jit(lambda states: problem.observe(operator=operator, states=states))(problem.anchors())
    assert engine.Sample(code=sample.code, drift=sample.drift, context=sample.context).drift.shape == (2, 2, 2)
    value = jax.jit(lambda code: operator.at(code=code, shocks=jnp.array([0, 1]), stages=None))(sample.code)
    assert np.allclose(value.level[0, 0, -1, 0], [-0.1, 0.1], atol=1e-2) and value.slope.shape[1] == 5


if __name__ == "__main__":
    economy = economies()
    steady_states(economy)
    solution = solutions(economy)
    analyses(solution)
    reforms(solution)
    commands()
    own_model()
    print("The program ran to its end.")
