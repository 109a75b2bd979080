"""The economy's master equation, in the form that the engine solves."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from olgjax.engine import JumpingProblem, Jumps, MarchingProblem, Operator, Reference, Sample, Value
from olgjax.numerics import markov
from olgjax.numerics.grids import STAGE, Field, Row, column
from olgjax.numerics.hjb import ImplicitStep
from olgjax.numerics.precision import on_host
from olgjax.numerics.stages import Stages, next_stages, take_stages, zero_at_last
from olgjax.olg.date import Date, value_at_next_age
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.household import Budget, Choice
from olgjax.olg.jumping import after_each_jump, jumped, landed
from olgjax.olg.model import Model
from olgjax.olg.records import saving_past_top
from olgjax.olg.state import State
from olgjax.solver.policy import Events, Policy, Shocks, encode

_NEWTON_TOLERANCE = 3e-3
_NEWTON_STEPS = 6  # on a GPU. The next age's weights are so good a guess that nearly every age takes one.
_NOISE_WAVES = 8
_THRIFT = -0.6  # by the Euler equation: -(1 - α)(r + δ) on the return, for some seven years


class Context(eqx.Module):
    """What the residual needs of some dates, and what their goods market does."""

    budget: Budget
    output: Float[Array, "shock sample"]
    available: Float[Array, "shock sample"]  # for consumption and the change of capital
    bond_market_gap: Float[Array, "shock sample"] | None = None


class MasterEquation(MarchingProblem, JumpingProblem):
    """The Bellman equation of a date, with the continuation value P^ε P^Z V + jvp(V, γ; γ′ - γ) at the next age.

    V is the steady state's value plus the operator's deviation. The steady state's own terms sum to minus its
    Hamiltonian, which is computed once in double precision, so that large levels never cancel in float32.

    With `exact_steps`, the continuation is P^ε P^Z V(γ′). The two agree as the step shrinks, but the derivative is
    unstable where one step moves capital far.

    A jump adds the next age's value at the wealth and the code where it lands. Portfolios are part of the budget, which
    a sweep holds: they are optimal, so an error in them costs little.
    """

    model: Model
    encoder: Encoder
    reference: Reference
    reference_hamiltonian: Field
    top_ratio: Row
    starts: State  # the steady state, then any other anchors
    exploration: Float[Array, ""]  # the size of the training chains' random moves
    exact_steps: bool = eqx.field(static=True, default=False)

    @property
    def shock_transition(self) -> Float[Array, "shock shock"]:
        return self.model.shocks.transition

    @property
    def jumps(self) -> Jumps | None:
        return self.model.shocks.jumps

    @property
    def step(self) -> Float[Array, ""]:
        return self.model.step

    def policy(self, operator: Operator) -> Policy:
        return Policy(self.model, self.encoder, operator, self.top_ratio, self.start())

    def start(self) -> State:
        return jax.tree.map(lambda array: array[..., :1], self.starts)

    def anchors(self) -> State:
        return self.starts

    def encode(self, states: State) -> Float[Array, "code sample"]:
        return encode(self.model, self.encoder, states)

    def context(self, operator: Operator, states: State) -> Context:
        model, date = self.model, self.policy(operator).decide(states).date
        output, available = date.aggregates.each(
            model, lambda side, accounts: (accounts.ledger.output, side.investment(accounts, 0.0))
        )
        portfolios = date.aggregates.portfolios
        return Context(date.budget, output, available, None if portfolios is None else portfolios.gap)

    def advance(self, operator: Operator, states: State, shocks: Shocks) -> State:
        return self.policy(operator).decide(states, shocks).advance(states)

    def land(self, operator: Operator, states: State, shocks: Shocks, jumps: Shocks) -> State:
        return landed(self.model, states, self.policy(operator).decide(states, shocks).date.budget.bonds, jumps)

    def residual(self, operator: Operator, sample: Sample, stages: Stages = None) -> Field:
        return self.residual_and_choice(operator, sample, stages)[0]

    def residual_and_choice(self, operator: Operator, sample: Sample, stages: Stages = None) -> tuple[Field, Choice]:
        """The master equation's residual, in utility per year, and the policy behind it."""
        if stages is None and self.jumps is None:
            value, term = self._distribution_term(operator, sample, None)
            later = [jnp.roll(part.level, -1, axis=STAGE) for part in (value, term)]
        else:
            value = operator(jnp.asarray(sample.code), stages)
            later = [part.level for part in self.at_next_age(operator, sample, stages)]
        bellman = self._bellman(sample.context.budget, stages, *later)
        residual, action, saving = bellman.residual(value.level, self.reference.at(stages).slope + value.slope)
        return residual, Date(self.model, sample.context.budget).household(stages).choice(action, saving)

    def at_next_age(self, operator: Operator, sample: Sample, stages: Stages) -> tuple[Value, ...]:
        """The value, the distribution term and any values after jumps, at the ages after these."""
        following = next_stages(stages, self.model.age_steps)
        landings = () if self.jumps is None else (self.after_jumps(operator, sample, following),)
        return *self._distribution_term(operator, sample, following), *landings

    def step_back(
        self, stage: Stages, continuation: Value, distribution_term: Value, guess: Value, context: Context, *more: Value
    ) -> Value:
        later = (part.level for part in (continuation, distribution_term, *more))
        bellman = self._bellman(context.budget, stage, *later)
        steady = self.reference.at(stage).slope
        return Value(*bellman.solve(guess.level, guess.slope, steady, _NEWTON_TOLERANCE, _NEWTON_STEPS))

    def perturb(self, states: State, key: PRNGKeyArray, size: ArrayLike) -> State:
        """Scale each cohort's wealth by a random factor that is smooth in age, and move debt by a share of capital."""
        model, cohorts, waves = self.model, states.cohorts, np.arange(_NOISE_WAVES)
        shapes = np.cos(np.pi * np.outer(np.linspace(0, 1, model.age_steps), waves)) / (1 + waves) ** 1.5
        log_factor = size * jnp.asarray(shapes, cohorts.dtype) @ jax.random.normal(key, (len(waves), cohorts.shape[-1]))
        displacement = column(model.nodes) * -jnp.expm1(-log_factor)[None, :, None]
        shift = size * model.capital(states) * jax.random.normal(jax.random.fold_in(key, 1), cohorts.shape[-1:])
        stocks = {name: stock + shift for name, stock in states.stocks.items()}
        return State(model.distribution.move(jnp.asarray(cohorts), displacement), stocks)

    def explore(self, states: State, key: PRNGKeyArray) -> State:
        return self.perturb(states, key, self.exploration)

    def _through(self, operator: Operator, states: State, events: Events) -> State:
        return self.policy(operator).advance(states, events)

    def _surroundings(self, operator: Operator, states: State) -> tuple[Context, Any]:
        """The landings share the portfolios that the context has found."""
        context = self.context(operator, states)
        if self.jumps is None:
            return context, None

        def landing(shock: Shocks, jump: Shocks) -> Array:
            bonds = None if context.budget.bonds is None else context.budget.bonds[shock[0]]
            return self.encode(jumped(self.model, states, bonds, jump))

        return context, self.jumps._for_each(landing)

    def _stretched(self, states: State, factors: np.ndarray) -> State:
        distribution, steady = on_host((self.model.distribution, self.start()))
        return distribution.moved_alike(states, steady, steady, factors)

    def _later_reference(self) -> Reference:
        return self.reference

    def _varies_widely(self) -> bool:
        return self.exact_steps or self.jumps is not None

    def _takes_exact_steps(self) -> bool:
        return self.exact_steps

    def _first_elasticity(self) -> float:
        """Where hours or debt follow capital, it need not return under the steady state's policy, so households must
        save more when it is scarce from the start."""
        return _THRIFT if self.model.labour.is_elastic or self.starts.stocks else 0.0

    def _is_costly(self) -> bool:
        return self.model.is_costly

    def _leading_entries(self) -> int:
        return 1 + len(self.starts.stocks)

    def _explores(self) -> bool:
        return bool(np.asarray(self.exploration) > 0)

    def _size_and_measures(
        self, operator: Operator, states: State, sample: Sample, stages: Stages
    ) -> tuple[Field, tuple[Field, ...]]:
        """Times the households at each point: the residual, that over c·u′(c), consumption, and lost saving."""
        model, (residual, choice) = self.model, self.residual_and_choice(operator, sample, stages)
        households, size = model.distribution.households(states.cohorts, stages), jnp.abs(residual)
        relative = size / Date(model, sample.context.budget).household(stages).scale(choice)
        measures = (households * each for each in (size, relative, choice.consumption))
        return size, (*measures, saving_past_top(households, choice.saving))

    def _bellman(
        self, budget: Budget, stages: Stages, later: Field, distribution_term: Field, after_jumps: Any = None
    ) -> ImplicitStep:
        """In deviations from the steady state, given those of `at_next_age`."""
        model, date = self.model, Date(self.model, budget)
        attitude, switches = model.attitude(stages), date.switches(stages)
        steady = value_at_next_age(model, self._later_reference().level, stages)
        # After the last age V = U whatever the distribution, so only a jump in one's own wealth counts there.
        alive = functools.partial(zero_at_last, stages=stages, count=model.age_steps)
        felt = alive(markov.mix_shocks(self.shock_transition, attitude.felt(later, steady)))
        term = markov.mix_groups(switches, distribution_term) if self.exact_steps else distribution_term
        if self.jumps is not None:
            changes = after_each_jump(model, budget.bonds, steady, alive(after_jumps), stages)
            chances = self.jumps.chances[..., None, None, None, None]
            felt = felt * (1 - chances.sum(axis=0))
            felt = sum(
                (chance * attitude.felt(each, steady) for chance, each in zip(chances, changes, strict=True)), felt
            )
        continuation = attitude.change_over_incomes(switches, attitude.worth(felt, steady), steady) + alive(term)
        hamiltonian, top_ratio = (take_stages(field, stages) for field in (self.reference_hamiltonian, self.top_ratio))
        return date.bellman(continuation, -hamiltonian, top_ratio, stages)
