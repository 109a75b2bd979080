"""Training: run a list of phases on a problem, and keep the operator that is best on held-out states."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from olgjax.engine import devices
from olgjax.engine.checkpoints import CheckpointStore
from olgjax.engine.heads import ConcaveHead, Head
from olgjax.engine.network import NetworkShape
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, States
from olgjax.engine.sampling import Chains, DivergenceError, Origins, codes_of, observe_batch
from olgjax.engine.scoring import score_sample
from olgjax.engine.session import NEARBY, Phase, Session, capacity
from olgjax.engine.sweeps import SweepPhase
from olgjax.errors import InputError
from olgjax.numerics.compiling import compiled_plainly, compiling_beside
from olgjax.numerics.precision import on_device

_FIRST_BURN_IN = 20.0  # years
_WHITENING_SAMPLES = 512


@dataclasses.dataclass(frozen=True)
class Trained:
    """What training leaves.

    Attributes:
        operator: the best on held-out states.
        residual: its mean absolute residual there.
        history: one row for each time that an operator was scored.
        notes: the fallbacks that were taken.
        failure: why training stopped early, or None.
    """

    operator: Operator
    residual: float
    history: list[dict[str, Any]]
    notes: list[str]
    failure: str | None
    _origins: Origins | None = dataclasses.field(default=None, repr=False, compare=False)  # of the held-out chains


def train_operator(
    problem: Problem,
    phases: Sequence[Phase],
    *,
    head: Head | None = None,
    network: NetworkShape | None = None,
    initial: Operator | None = None,
    restart: States | None = None,
    slowest_chain: float = 0.25,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Trained:
    """Solve a problem's master equation.

    Args:
        head: the shape to enforce; concave and increasing by default.
        network: the network that descent phases train.
        initial: an operator to start from, in place of the reference solution.
        restart: one distribution to which chains return now and then, so that training covers the way from it.
        slowest_chain: training chains switch shock states at rates scaled from 1 down to this.
        progress: called with a line of text now and then.
    """
    options = (head or ConcaveHead(), network or NetworkShape(), slowest_chain, seed, progress or (lambda _: None))
    return Trainer(*options, restart).train(problem, phases, initial)


@dataclasses.dataclass(frozen=True)
class Trainer:
    """The options of `train_operator`, for a caller that trains more than once or keeps checkpoints."""

    head: Head
    network: NetworkShape
    slowest_chain: float
    seed: int
    progress: Callable[[str], None]
    restart: States | None

    @jax.default_matmul_precision("highest")  # a GPU's default is too coarse to difference
    def train(
        self,
        problem: Problem,
        phases: Sequence[Phase],
        initial: Operator | None,
        store: CheckpointStore | None = None,
        origins: Origins | None = None,
    ) -> Trained:
        """`origins` are states that `initial` leads to. They spare the chains their burn-in."""
        with devices.across_hosts():
            session = self._session(devices.copied(on_device(problem)), phases, initial, store)
            failure, doing = None, "the first simulation"
            rehearsal = functools.partial(_rehearse, dataclasses.replace(session), session.chains.states)
            try:
                with compiling_beside(rehearsal if initial is None and jax.process_count() == 1 else lambda: None):
                    self._begin(session, initial is not None, origins)
                    while session.finished < len(phases):
                        doing = f"phase {phases[session.finished].name}"
                        if session.resumed is None:
                            session.begin_phase()
                        phases[session.finished]._run(session)
                        session.finished, session.resumed = session.finished + 1, None
                        session.checkpoint()
            except DivergenceError as error:
                failure = f"diverged in {doing}: {error}"
            operator, origins = on_device(session.operator), None if failure else session.held_out_chains.origins()
        return Trained(operator, session.residual, session.history, session.notes, failure, origins)

    def _session(
        self, problem: Problem, phases: Sequence[Phase], initial: Operator | None, store: CheckpointStore | None
    ) -> Session:
        own, training, held_out = map(np.random.default_rng, np.random.SeedSequence(self.seed).spawn(3))
        chains = Chains.start(problem, training, slowest=self.slowest_chain, restart=self.restart, visit_rare=True)
        held_out_chains = Chains.start(problem, held_out, restart=self.restart, visit_rare=True)
        terms, shocks = capacity(phases), len(problem.shock_transition)
        logarithmic = isinstance(phases[0], SweepPhase) and problem._varies_widely()  # as its fits will be
        if initial is None and terms > 1 and (elasticity := problem._first_elasticity()):
            code = starting_code(problem)
            operator = Operator._tilted(problem.reference, self.head, shocks, code, terms, elasticity, logarithmic)
        elif initial is None:  # zero weights give the reference, however the code is whitened
            codes = np.ones(eqx.filter_eval_shape(type(problem).encode, problem, problem.start()).shape)
            operator = Operator._blank(problem.reference, self.head, shocks, codes, terms, logarithmic)
        else:
            operator = on_device(initial)._widened(terms)
        parts = (own, chains, held_out_chains, devices.copied(operator), self.progress, store)
        return Session(problem, phases, self.network, *parts)

    def _begin(self, session: Session, warm: bool, origins: Origins | None) -> None:
        snapshot = None if session.store is None else session.store.read()
        if devices.agreed(snapshot is None) != (snapshot is None):
            raise InputError("The hosts do not see the same checkpoints. Put the run's folder on a shared disk.")
        if snapshot is not None:
            session.restore(snapshot)
            return self.progress(f"resuming from a checkpoint, {snapshot.facts['seconds']:.0f} s into training")
        if origins is not None and session.chains.is_plain:
            session.chains = session.chains.from_origins(origins)
            session.held_out_chains = session.held_out_chains.from_origins(origins)
        else:
            session.chains.run(session.operator, _FIRST_BURN_IN)
        problem, chains, operator = session.problem, session.chains, session.operator
        if warm:
            session.begin_phase()
            if not session.submit("initial", operator, 0)[0] < NEARBY:  # then another burn-in is due
                session.held_out_chains.years = min(session.held_out_chains.years, _FIRST_BURN_IN)
        elif not isinstance(session.phases[0], SweepPhase):  # sweeps whiten for themselves
            codes = codes_of(problem, operator, chains.draw(operator, _WHITENING_SAMPLES))
            blank = Operator._blank(problem.reference, self.head, operator.shape[0], codes, operator._weights.shape[-1])
            session.operator = devices.copied(blank)


def _rehearse(session: Session, states: States) -> None:
    """In the order of need. Later phases of one kind mostly share the first one's code."""
    sample = observe_batch(session.problem, session.operator, states)
    kinds = [type(phase) for phase in session.phases]
    first, *others = (session.phases[kinds.index(kind)] for kind in dict.fromkeys(kinds))
    first._rehearse(session, sample)
    score_sample(session.problem, session.operator, states, sample)
    for phase in others:
        phase._rehearse(session, sample)


def starting_code(problem: Problem) -> np.ndarray:
    return devices.gathered(_starting_code(devices.copied(on_device(problem))))


@compiled_plainly
def _starting_code(problem: Problem) -> jax.Array:
    return problem.encode(problem.start())
