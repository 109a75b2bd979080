"""What the phases of one training run share: its chains, its best operator on held-out states, and its history."""

import abc
import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from olgjax.engine import devices
from olgjax.engine.checkpoints import CheckpointStore, Snapshot, packed, unpacked
from olgjax.engine.features import FAR
from olgjax.engine.network import NetworkShape
from olgjax.engine.operator import Operator, whiten_on_host
from olgjax.engine.problem import Problem, Sample, States
from olgjax.engine.sampling import Chains, DivergenceError, codes_of
from olgjax.engine.scoring import score_batch

BURN_IN = 28.0  # years
NEARBY = 5e-3  # a residual at which an operator simulates much as the solution will
_PARTING = 8.0  # years, between the held-out chains' leaving the training chains and their own burn-in's end
_HELD_OUT = 128
_FAR_WITH_JUMPS = 4 * FAR  # the reference ignores their risk, so even a good first fit moves the states
_STALE = 4.0  # held-out states are simulated again once the residual has fallen this many times,
_NEGLIGIBLE = 1e-3  # unless it was below this already, and no network is about to be trained
_PLAIN = ("residual", "history", "notes", "finished", "_residual_when_drawn", "_residual_before_phase")


@dataclasses.dataclass(frozen=True)
class Phase(abc.ABC):
    name: str

    @abc.abstractmethod
    def _run(self, session: "Session") -> None:
        """Improve on `session.operator`, and `submit` what comes of it."""

    @abc.abstractmethod
    def _rehearse(self, session: "Session", sample: Sample) -> None:
        """Call what `_run` would have to compile, given a batch's sample. It must change nothing."""

    def _capacity(self) -> int:
        """The number of polynomial terms that this phase may use."""
        return 1


def capacity(phases: Sequence[Phase]) -> int:
    """The number of polynomial terms that these phases may use."""
    return max(phase._capacity() for phase in phases)


@dataclasses.dataclass
class Session:
    problem: Problem
    phases: Sequence[Phase]
    network_shape: NetworkShape
    generator: np.random.Generator
    chains: Chains
    held_out_chains: Chains
    operator: Operator  # the best so far
    progress: Callable[[str], None]
    store: CheckpointStore | None = None
    finished: int = 0  # phases
    resumed: Snapshot | None = None  # what the phase under way gave to `checkpoint`
    residual: float = math.inf  # its mean on the held-out states
    history: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    started: float = dataclasses.field(default_factory=time.perf_counter)
    _held_out: list[States] = dataclasses.field(default_factory=list)
    _residual_when_drawn: float = math.inf
    _phase_started: float = 0.0
    _residual_before_phase: float = math.inf
    _last_kept: float = dataclasses.field(default_factory=time.perf_counter)

    def begin_phase(self) -> None:
        self._phase_started, self._residual_before_phase = time.perf_counter(), self.residual
        self.renew_held_out(_NEGLIGIBLE)

    def renew_held_out(self, negligible: float) -> None:
        if self._is_stale(negligible):
            self._draw_held_out(self.operator)
            self._residual_before_phase = self.residual

    def follow(self, operator: Operator) -> None:
        """Judge on this operator's states, unless a good one's are at hand. It may never visit a poor one's."""
        if self._residual_when_drawn > _NEGLIGIBLE:
            self._draw_held_out(operator)

    def _is_stale(self, negligible: float = _NEGLIGIBLE) -> bool:
        return negligible < self._residual_when_drawn > _STALE * self.residual

    def note(self, text: str) -> None:
        """Tell the user of a change of plan."""
        self.notes.append(text)
        self.progress(text)

    def submit(self, phase: str, operator: Operator, step: int, **details: float | int) -> tuple[float, float]:
        """Score an operator on held-out states, and keep it if it is the best. Returns its mean residual and loss."""
        if self._is_stale() or not self._held_out:
            self._draw_held_out(self.operator if self._held_out else operator)
        residual, loss = self.score(operator, self._held_out)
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
        if self._held_out:
            chains.run(operator, BURN_IN)
        elif not chains.years:  # most of a burn-in is there to be had from the training chains
            chains.states, chains.shocks, chains.years = self.chains.states, self.chains.shocks, self.chains.years
            chains.run(operator, _PARTING)
        inherited = not self._held_out and self.held_out_chains.years
        batches = [chains.states] if inherited else chains.draw(operator, _HELD_OUT)
        farthest = FAR if self.problem._jumps() is None else _FAR_WITH_JUMPS
        if not self._held_out and operator is not self.operator and self._distance(operator, batches[-1]) > farthest:
            raise DivergenceError("the first fit leads far from the states that it was fitted on")
        self.held_out_chains, self._held_out = chains, batches
        if math.isfinite(self.residual):
            residual = self.score(self.operator, self._held_out)[0]
            self.residual = self._residual_when_drawn = math.inf if math.isnan(residual) else residual

    def _distance(self, operator: Operator, states: States) -> float:
        """How far out nine in ten of these states lie, along any input. Visits to rare shock states do not count."""
        inputs = whiten_on_host(operator._whitening, codes_of(self.problem, operator, [states]))
        inputs = inputs if self.held_out_chains.visiting is None else inputs[:, ::2]
        return float(np.quantile(np.abs(inputs).max(axis=0), 0.9))

    def score(self, operator: Operator, batches: list[States]) -> tuple[float, float]:
        """The mean residual and the mean of its square."""
        sums = devices.joined([score_batch(self.problem, operator, batch).sums for batch in batches])
        residual, loss = sums[:2].sum(axis=1, dtype=float).mean(axis=-1) / math.prod(operator.shape)
        return float(residual), float(loss)

    def checkpoint_is_due(self) -> bool:
        return self.store is not None and devices.agreed(time.perf_counter() - self._last_kept >= self.store.interval)

    def checkpoint(self, within_phase: Snapshot | None = None) -> None:
        """Keep all that the rest of training depends on."""
        if self.store is None:
            return
        now = time.perf_counter()
        facts = {name.lstrip("_"): getattr(self, name) for name in _PLAIN}
        facts |= {"seconds": now - self.started, "phase_seconds": now - self._phase_started}
        parts = {"best": packed(self.operator), "held_out_chains": _packed_chains(self.held_out_chains)}
        if self.finished < len(self.phases):
            facts["generator"] = self.generator.bit_generator.state
            parts["chains"] = _packed_chains(self.chains)
            batches = (_packed_states(str(index), batch) for index, batch in enumerate(self._held_out))
            parts["held_out"] = Snapshot({}, {name: array for batch in batches for name, array in batch.items()})
            parts |= {"phase": within_phase} if within_phase else {}
        self.store.write(Snapshot(facts, {}).combined(**parts))
        self._last_kept = time.perf_counter()

    def restore(self, snapshot: Snapshot) -> None:
        facts, now = snapshot.facts, time.perf_counter()
        for name in _PLAIN:
            setattr(self, name, facts[name.lstrip("_")])
        self.started, self._phase_started = now - facts["seconds"], now - facts["phase_seconds"]
        self.operator = self.unpacked(snapshot.part("best"))
        if "held_out_chains" in facts:  # format 1 drops them after the last phase
            _restore_chains(self.held_out_chains, snapshot.part("held_out_chains"))
        if self.finished < len(self.phases):
            self.generator.bit_generator.state = facts["generator"]
            _restore_chains(self.chains, snapshot.part("chains"))
            held_out = snapshot.part("held_out").arrays
            names = sorted(filter(str.isdigit, held_out), key=int)
            self._held_out = [_unpacked_states(name, held_out, self.chains.states) for name in names]
            self.resumed = snapshot.part("phase") if "phase" in facts else None

    def unpacked(self, snapshot: Snapshot) -> Operator:
        return devices.copied(unpacked(snapshot, self.operator.reference, self.operator.head))


def _leaf_names(name: str, states: States) -> list[str]:
    """The first array has the bare name, so states that gain others keep their old checkpoints' names."""
    return [name, *(name + jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(states)[1:])]


def _packed_states(name: str, states: States) -> dict[str, np.ndarray]:
    return dict(zip(_leaf_names(name, states), jax.tree.leaves(devices.gathered(states)), strict=True))


def _unpacked_states(name: str, arrays: Mapping[str, Any], like: States) -> States:
    return devices.split(jax.tree.structure(like).unflatten(arrays[each] for each in _leaf_names(name, like)))


def _packed_chains(chains: Chains) -> Snapshot:
    arrays = _packed_states("states", chains.states) | {"shocks": chains.shocks, "speed": chains.speed}
    return Snapshot({"generator": chains.generator.bit_generator.state, "years": chains.years}, arrays)


def _restore_chains(chains: Chains, snapshot: Snapshot) -> None:
    chains.generator.bit_generator.state = snapshot.facts["generator"]
    chains.states = _unpacked_states("states", snapshot.arrays, chains.states)
    chains.shocks, chains.speed = snapshot.arrays["shocks"], snapshot.arrays["speed"]
    chains.years = snapshot.facts.get("years", 0.0)
