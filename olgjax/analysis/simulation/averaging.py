"""Means over random histories of shocks: common random numbers, control variates, and their standard errors."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy

from olgjax.data import checks
from olgjax.engine.sampling import CHAINS
from olgjax.olg.model import shock_chain
from olgjax.solver.economies import Economy

GROUPS = 8  # of histories, each left out in turn for a standard error
_HALF_LIVES = (0.0, 2.0, 6.0, 18.0, 54.0)  # years


@dataclasses.dataclass(frozen=True)
class Histories:
    """Events as (step, history), and statistics of them whose mean is known to be zero."""

    paths: np.ndarray
    past: np.ndarray  # (step, control, history): fading sums of productivity, depreciation and jumps, less their means
    future: np.ndarray  # the same, looking ahead

    @staticmethod
    def draw(economy: Economy, probabilities: np.ndarray, steps: int, count: int, seed: Any) -> "Histories":
        """The first state has these probabilities. One seed gives the same random numbers to every call."""
        generator, shocks = np.random.default_rng(seed), shock_chain(economy)
        spread = (generator.permutation(count) + generator.random(count)) / count
        first = shocks.ending(generator, (spread[:, None] >= np.cumsum(probabilities)[:-1]).sum(axis=1))
        paths = np.vstack([first, shocks.draw(generator, first, steps - 1)]).astype(np.int32)
        jumps, states = np.divmod(paths, len(probabilities))
        laws, transition = [np.asarray(probabilities, float)], shocks.overall
        for _ in range(steps - 1):
            laws.append(laws[-1] @ transition)
        effects = np.array([shocks.productivity, shocks.depreciation], float)
        past = future = np.moveaxis(effects[:, states], 0, 1) - (np.array(laws) @ effects.T)[..., None]
        if shocks.jumps is not None:  # one ends its step, so it shows from the next
            losses = (np.r_[0, shocks.sizes][jumps] - (shocks.sizes @ shocks.jumps.chances)[states])[:, None]
            past, future = np.hstack([past, np.vstack([0 * losses[:1], losses[:-1]])]), np.hstack([future, losses])
        decays = [0.5 ** (economy.age_step / years) if years else 0.0 for years in _HALF_LIVES]

        def fading(series: np.ndarray) -> np.ndarray:
            sums: list[Any] = [scipy.signal.lfilter([1 - decay], [1, -decay], series, axis=0) for decay in decays]
            return np.concatenate(sums, axis=1)

        return Histories(paths, fading(past), fading(future[::-1])[::-1])


def checked_count(histories: object) -> int:
    return CHAINS * math.ceil(checks.whole(1, 100_000)("histories", histories) / CHAINS)


def checked_dates(years: object, economy: Economy) -> int:
    """The number of dates from time 0 to `years`."""
    return 1 + math.ceil(checks.number(0, 1000, above=True)("years", years) / economy.age_step - 1e-9)


def mean_weights(*parts: np.ndarray) -> np.ndarray:
    """Weights (step, replicate, history) under which every control has mean zero, as it should.

    That is the regression estimator: it takes out of a mean the part of its noise that is linear in the controls.
    Replicate 0 uses all histories, and each of the others leaves one group out.
    """
    controls = np.concatenate(parts, axis=1)
    count = controls.shape[-1]
    kept = np.arange(count) % GROUPS != np.arange(-1, GROUPS)[:, None]
    even = kept / kept.sum(axis=1, keepdims=True)
    means = np.einsum("tch,rh->trc", controls, even)
    centred = (controls[:, None] - means[..., None]) * kept[:, None]
    gram = centred @ centred.swapaxes(-1, -2) + 1e-20 * np.eye(controls.shape[1])
    return even - (means[:, :, None] @ np.linalg.pinv(gram, rcond=1e-6, hermitian=True) @ centred)[:, :, 0]


def weighted(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From (step, ..., history) to (step, ..., replicate)."""
    flat = series.reshape(len(series), -1, series.shape[-1]) @ weights[: len(series)].swapaxes(1, 2)
    return flat.reshape(*series.shape[:-1], -1)


def standard_error(replicates: np.ndarray) -> np.ndarray:
    """By the jackknife, from estimates on the last axis. A single one has no error."""
    if replicates.shape[-1] == 1:
        return np.where(np.isnan(replicates[..., 0]), np.nan, 0.0)
    return np.sqrt(GROUPS - 1) * replicates[..., 1:].std(axis=-1)
