"""How much each encoder loses, and the residual that training with it ends in.

python experiments/encoders.py --grid small
python experiments/encoders.py --encoders spline slices --head paper
python experiments/encoders.py --runs runs/first runs/second
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import olgjax
from olgjax.data import presets
from olgjax.engine import devices
from olgjax.engine.sampling import DivergenceError
from olgjax.numerics.precision import precision
from olgjax.olg.encoders.slices import Slices
from olgjax.olg.encoders.spline import Spline
from olgjax.olg.state import State
from olgjax.solver.assessment import assess_at, fresh_states
from olgjax.solver.master import MasterEquation
from olgjax.solver.solution import equation_of
from olgjax.storage.files import write_csv

MODELS = {"spline": ["agg"], "slices": ["agg_idio"], "moments": ["agg", "agg_idio"]}
PAPER = "The paper's residuals: mean 8e-4 and p99.9 4.5e-3 for agg; 5e-4 and 6.8e-3 for agg_idio."


@dataclasses.dataclass
class Row:
    run: str
    status: str
    numbers: int
    full_mean: float
    full_p999: float
    decoded_mean: float | None = None
    decoded_p999: float | None = None
    wasserstein_mean: float | None = None
    wasserstein_max: float | None = None
    capital_mean: float | None = None
    capital_max: float | None = None


def measure(name: str, solution: olgjax.Solution, samples: int, seed: int) -> Row:
    with precision(solution.policy.precision):
        problem, operator = devices.copied((equation_of(solution), solution.policy.operator))
        batches, capital = fresh_states(problem, operator, np.random.default_rng(seed), samples)
        full, _ = assess_at(problem, operator, batches, capital)
        row = Row(name, solution.status.split(":")[0], len(operator._whitening.mean), full.mean, full.p999)
        if not isinstance(problem.encoder, Spline | Slices):  # averages alone do not describe a distribution
            return row
        trips = [_round_trip(problem, batch) for batch in batches]
        decoded, _ = assess_at(problem, operator, [devices.split(states) for states, _ in trips], capital)
    distance, capital_error = devices.joined([errors for _, errors in trips]).astype(float)
    row.decoded_mean, row.decoded_p999 = decoded.mean, decoded.p999
    row.wasserstein_mean, row.wasserstein_max = float(distance.mean()), float(distance.max())
    row.capital_mean, row.capital_max = float(capital_error.mean()), float(capital_error.max())
    return row


@eqx.filter_jit
def _round_trip(problem: MasterEquation, states: State) -> tuple[State, Array]:
    """The decoded distributions, and for each its Wasserstein distance and its relative error in capital."""
    return devices.on_each(_local_round_trip, problem, states)


def _local_round_trip(problem: MasterEquation, states: State) -> tuple[State, Array]:
    distribution, model, encoder = problem.model.distribution, problem.model, problem.encoder
    assert isinstance(encoder, Spline | Slices)
    code = problem.encode(states)
    decoded = State(encoder.decode(distribution, code), states.stocks)
    # On a line, the distance is the area between the two distribution functions; here within each age and income.
    gaps = abs((distribution.households(decoded.cohorts) - distribution.households(states.cohorts)).cumsum(axis=0))
    distance = jnp.diff(model.nodes) @ gaps[:-1].sum(axis=(1, 2)) / model.population.mass.sum()
    return decoded, jnp.stack([distance, abs(problem.encode(decoded)[0] / code[0] - 1)])


def solutions(options: argparse.Namespace) -> Iterator[tuple[str, olgjax.Solution]]:
    if options.runs:
        yield from ((folder.resolve().name, olgjax.load(folder)) for folder in options.runs)
        return
    method = {key: getattr(options, key) for key in ("trainer", "accuracy", "head", "seed")}
    for encoder in options.encoders:
        for model in MODELS[encoder]:
            name, economy = f"{model}_{encoder}", olgjax.economy(model, grid=options.grid or model)
            solution = olgjax.solve(economy, encoder=encoder, progress=_progress, throw=False, **method)
            olgjax.save(solution, options.out / name, overwrite=True)
            yield name, solution


def _progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.2e}" if isinstance(value, float) else str(value)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--encoders", nargs="+", choices=list(MODELS), default=list(MODELS))
    for group, default in (("trainer", "phased"), ("accuracy", "draft"), ("head", "concave")):
        parser.add_argument(f"--{group}", choices=presets.names(group), default=default, help=f"default: {default}")
    parser.add_argument("--grid", choices=presets.names("grid"), help="default: the paper's for each model")
    parser.add_argument("--runs", nargs="+", type=Path, help="measure these saved runs, and train nothing")
    parser.add_argument("--samples", type=int, default=256, help="fresh distributions, rounded up to a multiple of 64")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/encoders"), help="for the runs and encoders.csv")
    options = parser.parse_args(arguments)
    if options.samples < 1 or options.seed < 0:
        parser.error("--samples must be at least 1, and --seed at least 0")
    try:
        rows = [dataclasses.asdict(measure(*run, options.samples, options.seed)) for run in solutions(options)]
    except (olgjax.InputError, DivergenceError) as error:
        parser.exit(1, f"{error}\n")
    options.out.mkdir(parents=True, exist_ok=True)
    write_csv(options.out / "encoders.csv", rows, list(rows[0]))
    for key in rows[0]:
        print(f"{key:18}" + "".join(f"{_cell(row[key]):>20}" for row in rows))
    print(PAPER)


if __name__ == "__main__":
    main()
