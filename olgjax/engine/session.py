"""What the phases of one training run share: its chains, its best operator on held-out states, and its history."""

import abc
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.engine.features import FAR
from olgjax.engine.network import NetworkShape
from olgjax.engine.operator import Operator, whiten_on_host
from olgjax.engine.problem import Problem, Sample, States
from olgjax.engine.sampling import Chains, DivergenceError, encode_batch, observe_batch
from olgjax.engine.values import Stages, by_windows
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import settled

BURN_IN = 28.0  # years
_HELD_OUT = 128
_STALE = 4.0  # held-out states are simulated again once the residual has fallen this many times,
_NEGLIGIBLE = 1e-3  # unless it was so small already that a better operator would simulate much the same states


@dataclasses.dataclass(frozen=True)
class Phase(abc.ABC):
    name: str

    @abc.abstractmethod
    def run(self, session: "Session") -> None:
        """Improve on `session.operator`, and `submit` what comes of it."""

    def capacity(self) -> int:
        """The number of polynomial terms that this phase may use."""
        return 1


@dataclasses.dataclass
class Session:
    problem: Problem
    network_shape: NetworkShape
    generator: np.random.Generator
    chains: Chains
    held_out_chains: Chains
    operator: Operator  # the best so far
    progress: Callable[[str], None]
    residual: float = math.inf  # its mean on the held-out states
    history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    started: float = dataclasses.field(default_factory=time.perf_counter)
    _held_out: list[States] = dataclasses.field(default_factory=list)
    _residual_when_drawn: float = math.inf
    _phase_started: float = 0.0
    _residual_before_phase: float = math.inf

    def begin_phase(self) -> None:
        self._phase_started, self._residual_before_phase = time.perf_counter(), self.residual
        if self._is_stale():
            self._draw_held_out(self.operator)
            self._residual_before_phase = self.residual

    def _is_stale(self) -> bool:
        return _NEGLIGIBLE < self._residual_when_drawn > _STALE * self.residual

    def note(self, text: str) -> None:
        """Tell the user of a change of plan."""
        self.notes.append(text)
        self.progress(text)

    def submit(self, phase: str, operator: Operator, step: int, **details: float | int) -> tuple[float, float]:
        """Score an operator on held-out states, and keep it if it is the best. Returns its mean residual and loss."""
        if self._is_stale() or not self._held_out:
            self._draw_held_out(self.operator if self._held_out else operator)
        residual, loss = self._score(operator)
        if not math.isfinite(residual):
            raise DivergenceError("the residual on held-out states is no longer finite")
        if residual < self.residual:
            self.operator, self.residual = operator, residual
        if math.isinf(self._residual_when_drawn):
            self._residual_when_drawn = self.residual
        now, before = time.perf_counter(), self._residual_before_phase
        self.history.append(
            {
                "phase": phase,
                "step": step,
                "seconds": now - self.started,
                "phase_seconds": now - self._phase_started,
                "loss": loss,
                "residual": residual,
                "best_residual": self.residual,
                "phase_gain": 1 - self.residual / before if 0 < before < math.inf else math.nan,
                **details,
            }
        )
        self.progress(f"{phase}: step {step}, held-out residual {residual:.2e}, {now - self.started:.0f} s")
        return residual, loss

    def _draw_held_out(self, operator: Operator) -> None:
        chains = dataclasses.replace(self.held_out_chains)  # a failure must not leave them at broken states
        chains.run(operator, BURN_IN)
        batches = chains.draw(operator, _HELD_OUT)
        if operator is not self.operator and self._distance(operator, batches[-1]) > FAR:
            raise DivergenceError("the first fit leads far from the states that it was fitted on")
        self.held_out_chains, self._held_out = chains, batches
        if math.isfinite(self.residual):
            self.residual = self._residual_when_drawn = self._score(self.operator)[0]

    def _distance(self, operator: Operator, states: States) -> float:
        """How far out nine in ten of these states lie, along any input."""
        inputs = whiten_on_host(operator.whitening, np.asarray(encode_batch(self.problem, states)))
        return float(np.quantile(np.abs(inputs).max(axis=0), 0.9))

    def _score(self, operator: Operator) -> tuple[float, float]:
        scores = [
            np.asarray(_mean_errors(self.problem, operator, observe_batch(self.problem, operator, batch)), float)
            for batch in self._held_out
        ]
        residual, loss = np.mean(scores, axis=(0, 2))
        return float(residual), float(loss)


@compiled
def _mean_errors(problem: Problem, operator: Operator, sample: Sample) -> Float[Array, "2 _sample"]:
    """Each sample's mean absolute and mean squared residual."""

    def errors(shared: tuple[Problem, Operator], sample: Sample) -> Array:
        problem, operator = shared

        def by_stage(stages: Stages) -> Array:
            residual = settled(problem.residual(operator, sample, stages))
            return jnp.stack([jnp.abs(residual).mean(axis=(0, 1)), jnp.square(residual).mean(axis=(0, 1))])

        shocks, nodes, stages, groups, _ = operator.weights.shape
        return by_windows(by_stage, stages, shocks * nodes * groups * sample.code.shape[-1]).mean(axis=(1, 2))

    return devices.on_each(errors, (problem, operator), sample)
