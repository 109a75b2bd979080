"""The descent phase: minimise the residual with optax, on minibatches of distributions and stages."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from olgjax.engine import devices
from olgjax.engine.adam import Plan, descend, optimiser, trained_parts, with_parts
from olgjax.engine.checkpoints import Snapshot, packed
from olgjax.engine.network import Network
from olgjax.engine.operator import Operator, whiten_on_host
from olgjax.engine.problem import Problem, Sample, States
from olgjax.engine.sampling import CHAINS, DivergenceError, chain_speeds, codes_of, observe, random_key, sample_count
from olgjax.engine.session import NEARBY, Phase, Session
from olgjax.engine.sweeps import SweepPhase
from olgjax.numerics.compiling import compiled_plainly
from olgjax.numerics.precision import on_device

_CHECKS = 20  # on held-out states, in a phase
_BLOW_UP = 100.0


@dataclasses.dataclass(frozen=True)
class DescentPhase(Phase):
    """Train the network by Adam. No gradient passes through the drift, which is recomputed for each pass.

    Attributes:
        steps: the budget of gradient steps.
        target_loss: end early once the mean squared residual on held-out states is below this. Artificial data may
            lie far from those, so a phase that has any also ends once this holds on its own data.
        learning_rate: at the first step; it decays exponentially to `final_learning_rate` at the last.
        batch: distributions in a step.
        stages: stages in a step, or None for all of them.
        samples: distributions in a data set.
        passes: how often a data set is used, each time with new noise.
        epochs: how often a pass goes through its data.
        noise: the relative size of that noise.
        artificial: the share of data that are random convex combinations of the problem's anchors, not simulated.
        loss: `squared`, or `absolute`, which aims at the mean residual itself.
        features: train this many polynomial terms too. With 0 the polynomial path stays as it is.
        slowest_chain: replaces the setting of `train_operator` from this phase on; 1 is the true shock process.
        reach: the share of all stages over which a change of the last layer carries back to earlier ones, as a change
            of the value does. The residual differences neighbouring stages, so with 0 Adam needs far more steps.
    """

    steps: int = 2000
    target_loss: float = 0.0
    learning_rate: float = 3e-3
    final_learning_rate: float = 6e-5
    batch: int = 32
    stages: int | None = None
    samples: int = 512
    passes: int = 3
    epochs: int = 1
    noise: float = 0.0
    artificial: float = 0.0
    loss: str = "squared"
    features: int = 0
    slowest_chain: float | None = None
    reach: float = 0.0

    def _capacity(self) -> int:
        return max(self.features, 1)

    def _rehearse(self, session: Session, sample: Sample) -> None:
        if session.network_shape.depth and not session.network_shape.output_scale:
            return  # its code depends on the residual that the phases before it leave
        generator, copies = np.random.default_rng(0), math.ceil(self.samples / CHAINS)
        operator = self._with_network(session, session.operator, 1.0, generator)
        state = _State(operator, self._first_moments(operator), 1.0)
        self._descend(session.problem, state, devices.joined([sample] * copies), generator)

    def _run(self, session: Session) -> None:
        if self.steps == 0:
            return
        state = self._begin(session) if session.resumed is None else self._resume(session, session.resumed)
        while state.done < self.steps:
            batches = self._data_set(session, state.folded)
            for _ in range(self.passes):
                self._pass(session, state, batches)
                if self._is_over(session, state, batches):
                    return
            if session.checkpoint_is_due():
                session.checkpoint(state.snapshot())

    def _begin(self, session: Session) -> "_State":
        if session.network_shape.depth:
            session.renew_held_out(0.0)  # a network would do badly on states that only a worse operator leads to
        operator = session.operator
        if math.isinf(session.residual):
            session.submit(self.name, operator, 0)
        if self.slowest_chain is not None:
            session.chains.speed = chain_speeds(self.slowest_chain)
        first_residual = max(session.residual, 1e-7)
        if operator._network is not None:
            return _State(operator, self._first_moments(operator), first_residual)
        trained = self._with_network(session, operator, first_residual, session.generator)
        if session.network_shape.depth and np.any(np.asarray(operator._weights)):
            codes = codes_of(session.problem, operator, [session.chains.states])
            trained = _changed(trained, Network.attending_to, whiten_on_host(operator._whitening, codes))
        plain = trained if session.network_shape.depth else operator
        return _State(trained, self._first_moments(trained), first_residual, _folded=plain)

    def _with_network(
        self, session: Session, operator: Operator, residual: float, generator: np.random.Generator
    ) -> Operator:
        shape, inputs = session.network_shape._scaled_for(residual), len(operator._whitening.matrix)
        if not shape.depth:  # its scale is part of its mixing, so every residual shares the compiled code
            shape, inputs = dataclasses.replace(shape, output_scale=1.0), operator._weights.shape[-1]
        network = Network.random(shape, inputs, operator.shape, generator)
        return dataclasses.replace(operator, _network=devices.copied(network))

    def _first_moments(self, operator: Operator) -> Any:
        like = jax.eval_shape(optimiser(0.0).init, trained_parts(operator, self.features > 0))
        return devices.copied(jax.tree.map(lambda part: np.zeros(part.shape, part.dtype), like))

    def _resume(self, session: Session, snapshot: Snapshot) -> "_State":
        operator, *averages = (session.unpacked(snapshot.part(name)) for name in ("operator", "mean", "square"))
        mean, square = (trained_parts(each, self.features > 0) for each in averages)
        count = devices.copied(snapshot.arrays["count"])
        moments = optax.tree.set(self._first_moments(operator), count=count, mu=mean, nu=square)
        return _State(operator, moments, *(snapshot.facts[name] for name in ("first_residual", "done", "checked")))

    def _pass(self, session: Session, state: "_State", batches: list[States]) -> None:
        operator = state.operator
        sample = observe(session.problem, state.folded, [self._with_noise(session, batch) for batch in batches])
        if state.done == 0 and operator._network is not None and operator._network.is_linear:
            features = operator._polynomial.on_host(whiten_on_host(operator._whitening, sample.code))
            size = session.network_shape._scaled_for(state.first_residual).output_scale
            state.operator = _changed(operator, Network.decorrelating, features, size)
        self._descend(session.problem, state, sample, session.generator)

    def _descend(self, problem: Problem, state: "_State", sample: Sample, generator: np.random.Generator) -> None:
        plan = self._plan(generator, sample.code.shape[-1], state.operator.shape[2], state.done)
        data, plan, scale = devices.copied(on_device((sample, plan, np.asarray(state.first_residual))))
        parts, state.moments, loss = descend(
            problem, state.operator, state.moments, data, plan, scale, self.loss, self.features > 0, self.reach
        )
        state.operator, state._folded = with_parts(state.operator, parts), None
        state.done = min(state.done + len(plan.rates), self.steps)
        if not np.isfinite(np.asarray(loss)):
            raise DivergenceError("the loss is no longer finite; lower the learning rate")

    def _is_over(self, session: Session, state: "_State", batches: list[States]) -> bool:
        """Scores the operator, if that is due."""
        if state.done < self.steps and state.done - state.checked < self.steps / _CHECKS:
            return False
        state.checked, samples = state.done, CHAINS * math.ceil(self.samples / CHAINS)
        if self.artificial < 1 and not any(isinstance(phase, SweepPhase) for phase in session.phases):
            session.follow(state.folded)
        residual, loss = session.submit(self.name, state.folded, state.done, samples=samples)
        if residual > _BLOW_UP * max(state.first_residual, 1e-4):
            raise DivergenceError(f"the residual grew to {residual:.1e}; lower the learning rate")
        if self.artificial and self.target_loss and session.score(state.folded, batches)[1] < self.target_loss:
            if session.residual > NEARBY:  # then the held-out states cannot tell which operator is the better
                session.operator, session.residual = state.folded, residual
            return True
        return state.done == self.steps or loss < self.target_loss

    def _data_set(self, session: Session, operator: Operator) -> list[States]:
        count = math.ceil(self.samples / CHAINS)
        artificial = round(self.artificial * count)
        anchors = devices.gathered(session.problem.anchors())

        def mixture() -> States:
            weights = session.generator.dirichlet([0.5] * sample_count(anchors), CHAINS).T
            return devices.split(jax.tree.map(lambda array: array @ weights.astype(array.dtype), anchors))

        return [mixture() for _ in range(artificial)] + session.chains.draw(operator, (count - artificial) * CHAINS)

    def _with_noise(self, session: Session, states: States) -> States:
        if self.noise == 0:
            return states
        size = on_device(np.asarray(self.noise))
        return devices.split(_perturb(session.problem, states, random_key(session.generator), size))

    def _plan(self, generator: np.random.Generator, samples: int, stages: int, done: int) -> Plan:
        batch = min(self.batch, samples)
        order = [generator.permutation(samples)[: samples // batch * batch] for _ in range(self.epochs)]
        chosen = np.concatenate(order).reshape(-1, batch)[: self.steps]
        rates = np.asarray(_learning_rates(self, done + np.arange(len(chosen))))
        if self.stages is None or self.stages >= stages:
            return Plan(chosen, None, rates)
        spread = (np.arange(self.stages) + generator.random((len(chosen), self.stages))) * stages / self.stages
        return Plan(chosen, spread.astype(np.int32), rates)


@dataclasses.dataclass
class _State:
    operator: Operator  # the latest, which need not be the best
    moments: Any  # Adam's
    first_residual: float
    done: int = 0  # steps
    checked: int = 0  # steps at the last scoring
    _folded: Operator | None = None

    @property
    def folded(self) -> Operator:
        """As it is simulated and kept."""
        if self._folded is None:
            self._folded = devices.copied(self.operator._folded())
        return self._folded

    def snapshot(self) -> Snapshot:
        def stored(parts: tuple[Any, Any]) -> Snapshot:
            """Adam's averages have the shapes of the weights, so they go by the same names."""
            return packed(with_parts(dataclasses.replace(self.operator, _weights=jnp.zeros((0,) * 5)), parts))

        facts = {"first_residual": self.first_residual, "done": self.done, "checked": self.checked}
        count, mean, square = (optax.tree.get(self.moments, name) for name in ("count", "mu", "nu"))
        return Snapshot(facts, {"count": np.asarray(count)}).combined(
            operator=packed(self.operator), mean=stored(mean), square=stored(square)
        )


@compiled_plainly
def _learning_rates(phase: DescentPhase, steps: Int[np.ndarray | Array, " step"]) -> Float[Array, " step"]:
    """They are data for `descend`, so that phases with other schedules share its compiled code."""
    decay = optax.exponential_decay(phase.learning_rate, phase.steps, phase.final_learning_rate / phase.learning_rate)
    # Adam's first steps have full length in every direction, which would undo a good start: ease them in.
    warm_up = optax.linear_schedule(0.0, 1.0, min(100, phase.steps / 10))  # pyright: ignore[reportArgumentType]
    return jnp.where(steps < phase.steps, decay(steps) * warm_up(steps + 1), 0.0)


def _changed(operator: Operator, change: Callable[..., Network], *arguments: Any) -> Operator:
    return dataclasses.replace(operator, _network=devices.copied(change(operator._network, *arguments)))


@eqx.filter_jit
def _perturb(problem: Problem, states: States, key: Array, size: Array) -> States:
    return problem.perturb(states, key, size)
