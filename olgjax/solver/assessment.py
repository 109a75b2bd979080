"""Judging an operator by its residual on fresh simulations of the true shock process."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.engine import Operator, Sample, devices, take_stages
from olgjax.engine.sampling import CHAINS, Chains, DivergenceError, observe_batch
from olgjax.engine.values import Stages, by_windows
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import Field, settled
from olgjax.numerics.percentiles import largest
from olgjax.olg.master import MasterEquation

BURN_IN = 60.0  # years
_SPACING = 8.0  # years between a chain's samples


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The absolute residual, in utility per year, over every grid point and shock state."""

    mean: float
    p999: float
    max: float
    weighted_mean: float  # by population, and by the shock states' stationary law
    relative_mean: float  # the same, of the residual over c·u′(c)
    by_age_and_wealth: np.ndarray
    capital: dict[str, float]  # over the simulated years
    mass_at_top: float  # the share of households at the top of the wealth grid


def fresh_states(
    problem: MasterEquation, operator: Operator, generator: np.random.Generator, count: int
) -> tuple[list[Field], np.ndarray]:
    """Batches of distributions from new chains after a burn-in, and capital along the way as (step, chain)."""
    chains = Chains.start(problem, generator)
    chains.run(operator, BURN_IN - _SPACING)
    batches, capital = [], []
    for _ in range(math.ceil(count / CHAINS)):
        capital.append(chains.run(operator, _SPACING))
        batches.append(chains.states)
    return batches, np.concatenate(capital)


def assess(problem: MasterEquation, operator: Operator, generator: np.random.Generator, count: int) -> Assessment:
    problem, operator = devices.copied((problem, operator))
    try:
        batches, capital = fresh_states(problem, operator, generator, count)
    except DivergenceError:
        nowhere = np.full(operator.weights.shape[2:0:-1], np.nan)
        nan = math.nan
        return Assessment(nan, nan, nan, nan, nan, nowhere, dict.fromkeys(("mean", "std", "min", "max"), nan), nan)
    return assess_at(problem, operator, batches, capital)


def assess_at(problem: MasterEquation, operator: Operator, batches: list[Field], capital: np.ndarray) -> Assessment:
    """The problem and operator are copied to every device, and the batches split among them."""
    tail, maps, weighted = np.empty(0, np.float32), [], []
    for batch in batches:
        residual, sums = _residuals(problem, operator, batch, observe_batch(problem, operator, batch))
        by_shock = np.asarray(residual)
        tail = largest(tail, by_shock, len(batches))
        maps.append(by_shock.mean(axis=-1).mean(axis=(0, 3), dtype=float).T)
        weighted.append(np.asarray(sums, float).mean(axis=-1))
    weighted_mean, relative_mean, mass_at_top = np.mean(weighted, axis=0).tolist()
    by_age_and_wealth = np.mean(maps, axis=0)
    return Assessment(
        mean=float(by_age_and_wealth.mean()),
        p999=float(tail.min()),
        max=float(tail.max()),
        weighted_mean=weighted_mean,
        relative_mean=relative_mean,
        by_age_and_wealth=by_age_and_wealth,
        capital={name: float(getattr(capital.astype(float), name)()) for name in ("mean", "std", "min", "max")},
        mass_at_top=mass_at_top,
    )


@compiled
def _residuals(problem: MasterEquation, operator: Operator, states: Field, sample: Sample) -> tuple[Field, Array]:
    return devices.on_each(_local_residuals, (problem, operator), (states, sample))


def _local_residuals(shared: tuple[MasterEquation, Operator], samples: tuple[Field, Sample]) -> tuple[Field, Array]:
    (problem, operator), (states, sample) = shared, samples
    lattice = problem.lattice
    shares = problem.distribution.population(states) / lattice.mass.sum()

    def by_stage(stages: Stages) -> tuple[Field, Array]:
        residual, choice = problem.residual_and_choice(operator, sample, stages)
        residual = settled(jnp.abs(residual))
        weighted = residual * take_stages(shares, stages) * lattice.shock_shares[:, None, None, None, None]
        relative = weighted / settled(choice.consumption * lattice.preferences.marginal_utility(choice.consumption))
        return residual, jnp.stack([part.sum(axis=(0, 1)) for part in settled((weighted, relative))])

    shocks, nodes, ages, incomes, _ = operator.weights.shape
    residual, sums = by_windows(by_stage, ages, shocks * nodes * incomes * states.shape[-1])
    return residual, jnp.vstack([sums.sum(axis=(1, 2)), shares[-1].sum(axis=(0, 1))])
