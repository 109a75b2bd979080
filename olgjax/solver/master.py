"""The economy's master equation, in the form that the engine solves."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from olgjax.engine import MarchingProblem, Operator, Reference, Sample, Value
from olgjax.numerics import markov
from olgjax.numerics.grids import STAGE, Field, Row, column
from olgjax.numerics.hjb import ImplicitStep
from olgjax.numerics.stages import Stages, next_stages, take_stages, zero_at_last
from olgjax.olg.date import Date
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.household import Budget, Choice
from olgjax.olg.model import Model
from olgjax.olg.records import saving_past_top
from olgjax.olg.state import State
from olgjax.solver.policy import Policy, Shocks, encode

_NEWTON_TOLERANCE = 3e-3
_NOISE_WAVES = 8
_THRIFT = -0.6  # by the Euler equation: -(1 - α)(r + δ) on the return, for some seven years


class Context(eqx.Module):
    """What the residual needs of some dates, and what their goods market does."""

    budget: Budget
    output: Float[Array, "shock sample"]
    available: Float[Array, "shock sample"]  # for consumption and the change of capital


class MasterEquation(MarchingProblem):
    """The Bellman equation of a date, with the continuation value P^ε P^Z V + jvp(V, γ; γ′ - γ) at the next age.

    V is the steady state's value plus the operator's deviation. The steady state's own terms sum to minus its
    Hamiltonian, which is computed once in double precision, so that large levels never cancel in float32.

    With `exact_steps`, the continuation is P^ε P^Z V(γ′). The two agree as the step shrinks, but the derivative is
    unstable where one step moves capital far.
    """

    model: Model
    encoder: Encoder
    reference: Reference
    reference_hamiltonian: Field
    top_ratio: Row
    origins: State  # the steady state, then any other anchors
    exploration: Float[Array, ""]  # the size of the training chains' jumps
    exact_steps: bool = eqx.field(static=True, default=False)

    @property
    def shock_transition(self) -> Float[Array, "shock shock"]:
        return self.model.shocks.transition

    @property
    def step(self) -> Float[Array, ""]:
        return self.model.step

    def policy(self, operator: Operator) -> Policy:
        return Policy(self.model, self.encoder, operator, self.top_ratio, self.start())

    def start(self) -> State:
        return jax.tree.map(lambda array: array[..., :1], self.origins)

    def anchors(self) -> State:
        return self.origins

    def encode(self, states: State) -> Float[Array, "code sample"]:
        return encode(self.model, self.encoder, states)

    def context(self, operator: Operator, states: State) -> Context:
        model, date = self.model, self.policy(operator).decide(states).date
        goods = date.aggregates.each(
            model, lambda side, accounts: (accounts.ledger.output, side.investment(accounts, 0.0))
        )
        return Context(date.budget, *goods)

    def advance(self, operator: Operator, states: State, shocks: Shocks) -> State:
        return self.policy(operator).decide(states, shocks).advance(states)

    def residual(self, operator: Operator, sample: Sample, stages: Stages = None) -> Field:
        return self.residual_and_choice(operator, sample, stages)[0]

    def residual_and_choice(self, operator: Operator, sample: Sample, stages: Stages = None) -> tuple[Field, Choice]:
        """The master equation's residual, in utility per year, and the policy behind it."""
        if stages is None:
            value, term = self._distribution_term(operator, sample, None)
            later = [jnp.roll(part.level, -1, axis=STAGE) for part in (value, term)]
        else:
            value = operator(jnp.asarray(sample.code), stages)
            later = [part.level for part in self.at_next_age(operator, sample, stages)]
        bellman = self._bellman(later[0], later[1], sample.context.budget, stages)
        residual, action, saving = bellman.residual(value.level, self.reference.at(stages).slope + value.slope)
        return residual, Date(self.model, sample.context.budget).household(stages).choice(action, saving)

    def at_next_age(self, operator: Operator, sample: Sample, stages: Stages) -> tuple[Value, Value]:
        """The value and the distribution term at the ages after these."""
        return self._distribution_term(operator, sample, next_stages(stages, self.model.age_steps))

    def step_back(
        self, stage: Stages, continuation: Value, distribution_term: Value, guess: Value, context: Context
    ) -> Value:
        bellman = self._bellman(continuation.level, distribution_term.level, context.budget, stage)
        return Value(*bellman.solve(guess.level, guess.slope, self.reference.at(stage).slope, _NEWTON_TOLERANCE))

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

    def _takes_exact_steps(self) -> bool:
        return self.exact_steps

    def _first_elasticity(self) -> float:
        """Where hours or debt follow capital, it need not return under the steady state's policy, so households must
        save more when it is scarce from the start."""
        return _THRIFT if self.model.labour.is_elastic or self.origins.stocks else 0.0

    def _is_costly(self) -> bool:
        return self.model.labour.is_elastic

    def _leading_entries(self) -> int:
        return 1 + len(self.origins.stocks)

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

    def _bellman(self, later: Field, distribution_term: Field, budget: Budget, stages: Stages) -> ImplicitStep:
        """In deviations from the steady state, given the next age's value and distribution term."""
        date, later = Date(self.model, budget), markov.mix_shocks(self.shock_transition, later)
        if self.exact_steps:
            continuation = date.expected(later + distribution_term, stages)
        else:
            continuation = date.expected(later, stages) + distribution_term
        # After the last age V = U whatever the distribution, so nothing deviates there.
        continuation = zero_at_last(continuation, stages, self.model.age_steps)
        hamiltonian, top_ratio = (take_stages(field, stages) for field in (self.reference_hamiltonian, self.top_ratio))
        return date.bellman(continuation, -hamiltonian, top_ratio, stages)
