"""What a solution in calendar time adds to that of its long run.

The operator gives deviations from the path without aggregate risk, date by date, and sees the distribution's code less
that path's. So the path takes every kink of a timetable, and what risk adds is taken as linear between knots.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from olgjax.engine import Operator, Reference
from olgjax.engine.network import Interpolated
from olgjax.numerics.grids import pad_rows, spacing
from olgjax.numerics.tridiagonal import running_sum
from olgjax.olg.calendar import Calendar, at_date


class NoRisk(eqx.Module):
    """The path without aggregate risk. Each array is a field with the date first, and the last lasts for ever."""

    bottom: Any  # the value at the borrowing limit
    slope: Any
    top_ratio: Any
    hamiltonian: Any  # at which the value solves its Bellman equation exactly
    offset: Any  # the long run's code less this date's

    def on(self, date: Any) -> "NoRisk":
        return jax.tree.map(lambda array: at_date(array, date), self)

    def reference(self, nodes: Any) -> Reference:
        """Of one date."""
        level = self.bottom + running_sum(pad_rows(self.slope * spacing(nodes), 1, 0))
        return Reference(nodes, level, self.slope, jnp.maximum(-jnp.diff(self.slope, axis=0), 1e-7 * self.slope[1:]))


class Timeline(eqx.Module):
    calendar: Calendar
    path: NoRisk
    knots: Any  # dates, from 0. The last has the long run's weights.
    weights: Any  # the operator's at each

    def operator(self, long_run: Operator, date: Any) -> Operator:
        place = jnp.interp(date, self.knots, jnp.arange(len(self.knots))).astype(self.weights.dtype)
        reference = self.path.on(date).reference(long_run.reference.nodes)
        return dataclasses.replace(long_run, reference=reference, _weights=Interpolated(self.weights, place))

    def weights_on(self, date: int) -> np.ndarray:
        """On the host."""
        knots, weights = np.asarray(self.knots), np.asarray(self.weights)
        place = float(np.interp(date, knots, np.arange(len(knots))))
        low = min(int(place), len(knots) - 2)
        return weights[low] + (place - low) * (weights[low + 1] - weights[low])

    def values(self, nodes: np.ndarray, dates: Any, ages: slice = slice(None)) -> np.ndarray:
        """Those without risk, on the host: (date, node, age, income state)."""
        bottom, slope = (
            np.asarray(part)[:, :, ages, :, 0].take(dates, 0, mode="clip")
            for part in (self.path.bottom, self.path.slope)
        )
        return np.cumsum(np.concatenate([bottom, slope * np.diff(nodes)[:, None, None]], axis=1), axis=1, dtype=float)
