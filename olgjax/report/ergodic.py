"""Wealth by age across simulated dates: the samples behind the ergodic bands."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float
from xarray import Dataset

from olgjax.engine import devices
from olgjax.engine.sampling import CHAINS, SPACING, Chains
from olgjax.numerics.precision import precision
from olgjax.olg.distributions import Distribution
from olgjax.solver.assessment import BURN_IN
from olgjax.solver.solution import Solution, equation_of

# For each statistic of a cohort's wealth, its value at every date and age.
Samples = dict[str, Float[np.ndarray, "date age"]]
_QUANTILES = {"median": 0.5, "99th percentile": 0.99}
# Years before the first sample, where a run has kept no chains. The spread of wealth has settled by then.
_FIRST_SAMPLE = 28.0


def sample_wealth(solution: Solution, count: int, seed: int) -> Samples:
    """From many short chains side by side, which cost far less than one long path.

    Raises:
        DivergenceError: if a chain is no longer finite.
    """
    nodes = np.asarray(solution.steady_state.wealth_nodes)
    with precision(solution.policy.precision):
        problem, operator = devices.copied((equation_of(solution), solution.policy.operator))
        origins, parts = solution._assessment.origins, []
        chains = Chains.start(problem, np.random.default_rng(seed)).from_origins(origins)
        for years in [_FIRST_SAMPLE if origins is None else 0.0] + [SPACING] * (math.ceil(count / CHAINS) - 1):
            chains.run(operator, years)
            parts.append(_statistics(problem.model.distribution, chains.states.cohorts, nodes))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def wealth_along(paths: Dataset) -> Samples:
    """From a saved simulation, which keeps only the mean."""
    return {"mean": after_burn_in(paths)["wealth_by_age"].transpose("time", "age").to_numpy()}


def after_burn_in(paths: Dataset) -> Dataset:
    """Without the years that still recall the start, unless that would leave less than half."""
    return paths.sel(time=slice(BURN_IN, None)) if float(paths["time"][-1]) >= 2 * BURN_IN else paths


def quantile(
    masses: Float[np.ndarray, "*cohort node"], nodes: Float[np.ndarray, " node"], share: float
) -> Float[np.ndarray, "*cohort"]:
    """A node's mass is spread out to the midpoints beside it, but that at the borrowing limit is an atom."""
    midpoints = (nodes[1:] + nodes[:-1]) / 2
    lower, upper = np.r_[nodes[0], midpoints], np.r_[nodes[0], midpoints[1:], nodes[-1]]
    cumulative = np.cumsum(masses, axis=-1, dtype=float)
    level = share * cumulative[..., -1:]
    node = np.argmax(cumulative >= level, axis=-1, keepdims=True)
    unused = (np.take_along_axis(cumulative, node, -1) - level) / np.take_along_axis(masses, node, -1)
    return (upper[node] - unused * (upper - lower)[node])[..., 0]


def _statistics(distribution: Distribution, cohorts: Any, nodes: np.ndarray) -> Samples:
    if len(cohorts) == 1:  # each type of a cohort shares one wealth
        return {"mean": np.einsum("aed,ae->da", np.asarray(cohorts[0], float), distribution.workforce.composition)}
    masses = np.einsum("jaed->daj", np.asarray(cohorts))
    return {"mean": masses @ nodes, **{name: quantile(masses, nodes, share) for name, share in _QUANTILES.items()}}
