"""Markov chains from an annual AR(1)."""

import math

import numpy as np


def ar1_chain(persistence: float, variance: float, states: int) -> tuple[list[float], list[list[float]]]:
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
