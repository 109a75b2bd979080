"""The Markov chains of income and of aggregate shocks, given by their rates or as an annual AR(1)."""

import math
from typing import Any

import numpy as np

from olgjax.data.checks import listed, number, optional, same_length, section, whole
from olgjax.data.jumps import moves, resolve_jumps
from olgjax.errors import InputError
from olgjax.notes import warn

_MOST_STATES = 64
_EXACT = 1e-9  # rates whose rows sum to less are left as they are
CHAIN = {
    "switching_rates": listed(listed(number(-1e4, 1e4))),
    "ar1": section(
        persistence=optional(number(0, 0.9999, above=True)),
        variance=optional(number(0, 4)),
        states=optional(whole(1, _MOST_STATES)),
    ),
}


def resolve_chain(key: str, chain: dict[str, Any], levels: str) -> None:
    _resolve_rates(key, chain, levels)
    _reachable(key, np.array(chain["switching_rates"]) > 0)


def _resolve_rates(key: str, chain: dict[str, Any], levels: str) -> None:
    given = [value is not None for value in chain["ar1"].values()]
    if all(given):
        chain[levels], chain["switching_rates"] = _ar1_chain(**chain["ar1"])
        chain["ar1"] = dict.fromkeys(chain["ar1"])
    elif any(given):
        raise InputError(f"Give all of {key}.ar1.persistence, {key}.ar1.variance and {key}.ar1.states, or none.")
    if len(chain[levels]) > _MOST_STATES:
        raise InputError(f"{key}.{levels} has {len(chain[levels])} states. The limit is {_MOST_STATES}.")
    _check_rates(f"{key}.switching_rates", chain["switching_rates"], f"{key}.{levels}", len(chain[levels]))


def resolve_shocks(shocks: dict[str, Any], jumps: dict[str, Any]) -> None:
    from_ar1 = shocks["ar1"]["states"] is not None
    _resolve_rates("model.shocks", shocks, "productivity")
    if from_ar1:
        shocks["depreciation"] = [float(np.mean(shocks["depreciation"]))] * len(shocks["productivity"])
    same_length(
        "model.shocks.depreciation", shocks["depreciation"], "model.shocks.productivity", shocks["productivity"]
    )
    resolve_jumps(jumps, count := len(shocks["productivity"]))
    reached = _reachable("model.shocks", (np.array(shocks["switching_rates"]) > 0) | moves(jumps, count))
    if passing := np.flatnonzero(~reached.all(axis=0)).tolist():
        warn(
            f"model.shocks.switching_rates has an absorbing state or set of states: the economy never returns to "
            f"{', '.join(map(str, passing))}. Its steady state and long-run figures describe the other states alone."
        )


def _ar1_chain(persistence: float, variance: float, states: int) -> tuple[list[float], list[list[float]]]:
    """Levels with mean 1, and switching rates, for a process whose log follows an annual AR(1).

    `variance` is that of the annual innovation. The chain is Rouwenhorst's in continuous time: the count of
    `states - 1` independent switches that are on. It matches the log's variance and every autocorrelation exactly.
    """
    if states == 1:
        return [1.0], [[0.0]]
    on = np.arange(states)
    flip = -math.log(persistence) / 2
    rates = np.diag(flip * (states - 1 - on[:-1]), 1) + np.diag(flip * on[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    logs = math.sqrt(variance / (1 - persistence**2) * (states - 1)) * np.linspace(-1, 1, states)
    shares = np.array([math.comb(states - 1, int(k)) for k in on]) / 2 ** (states - 1)
    return (np.exp(logs) / (shares @ np.exp(logs))).tolist(), rates.tolist()


def ar1_of(levels: list[float], rates: list[list[float]]) -> dict[str, Any] | None:
    """The settings of the AR(1) that gives this chain, to within their own rounding, if one does."""
    if (states := len(levels)) == 1 or min(levels) <= 0 or rates[0][1] <= 0:
        return None
    persistence = math.exp(-2 * rates[0][1] / (states - 1))
    variance = math.log(levels[-1] / levels[0]) ** 2 / 4 / (states - 1) * (1 - persistence**2)
    found = {"persistence": persistence, "variance": variance, "states": states}
    own_levels, own_rates = _ar1_chain(**found)
    return (
        found
        if np.allclose(own_rates, rates) and np.allclose(own_levels, np.divide(levels, levels[0]) * own_levels[0])
        else None
    )


def _reachable(key: str, linked: np.ndarray) -> np.ndarray:
    """Whether a chain with these moves can get from each row's state to each column's. Some state must be, from all."""
    reached = np.linalg.matrix_power(linked + np.eye(len(linked)), len(linked)) > 0
    if not reached.all(axis=0).any():
        raise InputError(
            f"{key}.switching_rates has states that never reach each other, so no one stationary law. Link them by "
            "rates."
        )
    return reached


def _check_rates(key: str, rates: list[list[float]], states_key: str, count: int) -> None:
    """Check the switching rates of a Markov chain in continuous time.

    If rows sum to zero only as nearly as float32 allows, the diagonal is set in place so that they do.
    """
    if len(rates) != count or any(len(row) != count for row in rates):
        raise InputError(f"{key} must have {count} rows of {count} rates, one for each entry of {states_key}.")
    matrix = np.array(rates)
    errors = np.abs(matrix.sum(axis=1)) / np.maximum(1.0, np.abs(matrix).max(axis=1))
    for index, row in enumerate(matrix):
        if np.any(np.delete(row, index) < 0):
            raise InputError(f"Row {index} of {key} has a negative rate off the diagonal. Only the diagonal may.")
        if errors[index] > count * np.finfo(np.float32).eps:
            raise InputError(
                f"Row {index} of {key} sums to {row.sum():g}, not to zero. These are rates per year, not "
                f"probabilities: set its diagonal entry to {0.0 - np.delete(row, index).sum():.10g}."
            )
        if errors.max() > _EXACT:
            rates[index][index] = 0.0 - math.fsum(np.delete(row, index))
