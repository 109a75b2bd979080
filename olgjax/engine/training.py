"""Training: run a list of phases on a problem, and keep the operator that is best on held-out states."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from olgjax.engine import devices
from olgjax.engine.heads import ConcaveHead, Head
from olgjax.engine.network import NetworkShape
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, States
from olgjax.engine.sampling import Chains, DivergenceError, encode_batch
from olgjax.engine.session import BURN_IN, Phase, Session
from olgjax.engine.sweeps import SweepPhase
from olgjax.numerics.precision import on_device, on_host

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


@jax.default_matmul_precision("highest")  # a GPU's default is too coarse to difference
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
    problem = devices.copied(on_device(problem))
    own, training, held_out = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    capacity = max(phase.capacity() for phase in phases)

    def blank(states: list[Any]) -> Operator:
        codes = devices.joined([np.asarray(encode_batch(problem, batch)) for batch in states])
        shocks = len(problem.shock_transition)
        return devices.copied(Operator.blank(problem.reference, head or ConcaveHead(), shocks, codes, capacity))

    chains = Chains.start(problem, training, slowest=slowest_chain, restart=restart)
    held_out_chains = Chains.start(problem, held_out, restart=restart)
    operator = blank([chains.states]) if initial is None else devices.copied(on_device(initial).widened(capacity))
    session = Session(problem, network or NetworkShape(), own, chains, held_out_chains, operator, progress or _silent)
    failure, name = None, "the first simulation"
    try:
        chains.run(operator, BURN_IN)
        if initial is not None:
            session.begin_phase()
            session.submit("initial", operator, 0)
        elif not isinstance(phases[0], SweepPhase):  # sweeps whiten for themselves
            session.operator = blank(chains.draw(operator, _WHITENING_SAMPLES))
        for phase in phases:
            name = f"phase {phase.name}"
            session.begin_phase()
            phase.run(session)
    except DivergenceError as error:
        failure = f"diverged in {name}: {error}"
    return Trained(on_device(on_host(session.operator)), session.residual, session.history, session.notes, failure)


def _silent(_: str) -> None:
    pass
