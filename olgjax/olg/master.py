"""The economy's master equation, in the form that the engine solves."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from olgjax.engine.operator import Operator
from olgjax.engine.problem import MarchingProblem, Sample
from olgjax.engine.values import Reference, Stages, Value, by_windows, stage_indices, take_stages
from olgjax.numerics import markov
from olgjax.numerics.grids import Field, column, settled
from olgjax.olg.distributions import Distribution, distribution_for
from olgjax.olg.encoders import Encoder
from olgjax.olg.household import Budget, Choice, Household
from olgjax.olg.lattice import Lattice
from olgjax.olg.records import saving_past_top

_NEWTON_TOLERANCE = 3e-3
_NOISE_WAVES = 8
_SECANT_STEPS = 3


class MasterEquation(MarchingProblem):
    """(ρ + π_i)·V_i = (W_{i+1} - V_i)/Δ + H(∂V_i) + π_i·U, where W = P^ε P^Z V + jvp(V, γ; γ′ - γ).

    V is the steady state's value plus the operator's deviation. The steady state's own terms sum to minus its
    Hamiltonian, which is computed once in double precision, so that large levels never cancel in float32.

    With `exact_steps`, W = P^ε P^Z V(γ′). The two agree as the step shrinks, but the derivative is unstable where one
    step moves capital far.
    """

    lattice: Lattice
    encoder: Encoder
    reference: Reference
    reference_hamiltonian: Field
    top_ratio: Field
    origins: Field  # the steady distribution, then any other anchors
    exploration: Float[Array, ""]  # the size of the training chains' jumps
    exact_steps: bool = eqx.field(static=True, default=False)

    @property
    def shock_transition(self) -> Float[Array, "shock shock"]:
        return self.lattice.shock_transition

    @property
    def step(self) -> Float[Array, ""]:
        return self.lattice.step

    @property
    def distribution(self) -> Distribution:
        return distribution_for(self.lattice)

    def start(self) -> Field:
        return self.origins[..., :1]

    def anchors(self) -> Field:
        return self.origins

    def encode(self, states: Field) -> Float[Array, "_code _sample"]:
        return self.encoder.encode(self.distribution, states)

    def context(self, operator: Operator, states: Field) -> Budget:
        odds = self.lattice.certain(jnp.arange(len(self.shock_transition)))[:, None]
        return self._balanced(lambda: operator(self.encode(states)), states, odds)[0]

    def budget(self, operator: Operator, states: Field, shocks: Int[Array, " _sample"]) -> Budget:
        """Each sample's budget in its own shock state."""
        return self.budget_and_tax_base(operator, states, shocks)[0]

    def budget_and_tax_base(
        self, operator: Operator, states: Field, shocks: Int[Array, " _sample"]
    ) -> tuple[Budget, Float[Array, "1 _n"]]:
        odds = self.lattice.certain(shocks)[None]
        return self._balanced(lambda: operator.at(self.encode(states), shocks), states, odds)

    def _balanced(self, value: Callable[[], Value], states: Field, odds: Array) -> tuple[Budget, Array]:
        """The budget, and the consumption whose tax it rebates.

        Those who neither save nor borrow spend the rebate, which raises the revenue. That is nearly linear, so a few
        secant steps find the rebate that the tax pays for.
        """
        lattice, wealth = self.lattice, self.distribution.wealth(states)
        nothing = jnp.zeros((len(odds), states.shape[-1]), states.dtype)
        if lattice.government.taxes.consumption is None:
            return lattice.budgets(wealth, odds, nothing), nothing
        values, population = settled((value(), self.distribution.population(states)))

        def improve(_: Array, search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            guess, before, gap_before = search
            choice = self.choose(values, lattice.budgets(wealth, odds, guess))
            gap = jnp.sum(population * choice.consumption, axis=(1, 2, 3)) - guess
            spent = jnp.clip(jnp.nan_to_num(1 + (gap - gap_before) / (guess - before)), 0.0, 0.5)  # of a rise in guess
            return guess + gap / (1 - spent), guess, gap

        guess = nothing + lattice.total_labour * jnp.asarray(lattice.steady_wage)
        consumption = jax.lax.fori_loop(0, _SECANT_STEPS, improve, (guess, guess, nothing + jnp.nan))[0]
        return lattice.budgets(wealth, odds, consumption), consumption

    def choose(self, value: Value, budget: Budget, stages: Stages = None) -> Choice:
        return self._household(budget, stages).choose(self.reference.at(stages).slope + value.slope)

    def move(self, states: Field, saving: Field, stages: Stages = None) -> Field:
        """Age by one cell, then save as the new cell does."""
        return self.distribution.move(self.distribution.age(states, stages), self.step * saving)

    def advance(self, operator: Operator, states: Field, shocks: Int[Array, " _sample"]) -> Field:
        code, budget = self.encode(states), self.budget(operator, states, shocks)

        def move(stages: Stages) -> Field:
            choice = self.choose(operator.at(code, shocks, stages), budget, stages)
            return self.move(states, settled(choice.saving[0]), stages)

        nodes, ages, incomes, _ = self.reference.level.shape
        return by_windows(move, ages, nodes * incomes * states.shape[-1])

    def residual(self, operator: Operator, sample: Sample, stages: Stages = None) -> Field:
        return self.residual_and_choice(operator, sample, stages)[0]

    def residual_and_choice(self, operator: Operator, sample: Sample, stages: Stages = None) -> tuple[Field, Choice]:
        """The master equation's residual, in utility per year, and the policy behind it."""
        if stages is None:
            value, motion = self._distribution_term(operator, sample, None)
            following, motion = (jnp.roll(part.level, -1, axis=-3) for part in (value, motion))
        else:
            value = operator(jnp.asarray(sample.code), stages)
            following, motion = (part.level for part in self.following(operator, sample, stages))
        return self._household(sample.context, stages).gap(
            value.level,
            self.reference.at(stages).slope + value.slope,
            self._rate(stages),
            self._source(following, motion, stages),
        )

    def following(self, operator: Operator, sample: Sample, stages: Stages) -> tuple[Value, Value]:
        """The value and the distribution term at the ages after these."""
        count = len(self.lattice.ages)
        return self._distribution_term(operator, sample, jnp.minimum(stage_indices(stages, count) + 1, count - 1))

    def step_back(self, stage: Stages, following: Value, motion: Value, guess: Value, context: Any) -> Value:
        source = self._source(following.level, motion.level, stage)
        base_slope, household = self.reference.at(stage).slope, self._household(context, stage)
        return Value(
            *household.solve(guess.level, guess.slope, base_slope, self._rate(stage), source, _NEWTON_TOLERANCE)
        )

    def perturb(self, states: Field, key: PRNGKeyArray, size: ArrayLike) -> Field:
        """Scale each cohort's wealth by a random factor that is smooth in age."""
        waves = np.arange(_NOISE_WAVES)
        shapes = np.cos(np.pi * np.outer(np.linspace(0, 1, len(self.lattice.ages)), waves)) / (1 + waves) ** 1.5
        log_factor = size * jnp.asarray(shapes, states.dtype) @ jax.random.normal(key, (len(waves), states.shape[-1]))
        return self.distribution.move(states, column(self.lattice.nodes) * -jnp.expm1(-log_factor)[None, :, None])

    def explore(self, states: Field, key: PRNGKeyArray) -> Field:
        return self.perturb(states, key, self.exploration)

    def _takes_exact_steps(self) -> bool:
        return self.exact_steps

    def _explores(self) -> bool:
        return bool(np.asarray(self.exploration) > 0)

    def _size_and_measures(
        self, operator: Operator, states: Field, sample: Sample, stages: Stages
    ) -> tuple[Field, tuple[Field, ...]]:
        """Times the households at each point: the residual, that over c·u′(c), consumption, and lost saving."""
        lattice, (residual, choice) = self.lattice, self.residual_and_choice(operator, sample, stages)
        cohorts = take_stages(lattice.mass[None, :, None, None], stages)
        population = settled(self.distribution.masses(take_stages(states, stages)) * cohorts)
        size = settled(jnp.abs(residual))
        scale = settled(choice.consumption * lattice.preferences.marginal_utility(choice.consumption))
        weighted, past_top = size * population, saving_past_top(population, choice.saving)
        return size, (weighted, weighted / scale, population * choice.consumption, past_top)

    def _household(self, budget: Budget, stages: Stages) -> Household:
        lattice, top_ratio = self.lattice, take_stages(self.top_ratio, stages)
        budget = Budget(budget.rate, take_stages(budget.income, stages))
        return Household(lattice.preferences, lattice.nodes, budget, top_ratio, lattice.government.price)

    def _rate(self, stages: Stages) -> Field:
        return take_stages(self.lattice.implicit_rate[None, :, None, None], stages)

    def _source(self, following: Field, motion: Field, stages: Stages) -> Field:
        """The terms of the equation that do not depend on this age's value."""
        count = len(self.lattice.ages)
        after = 1 + stage_indices(stages, count)
        switching = settled(self.lattice.income_transition[jnp.minimum(after, count - 1)])
        expected = settled(markov.mix_groups(switching, settled(markov.mix_shocks(self.shock_transition, following))))
        motion = markov.mix_groups(switching, motion) if self.exact_steps else motion
        # At the last age V = U whatever the distribution, so nothing deviates there.
        weight = jnp.where(after < count, 1 / self.step, 0.0)[:, None, None]
        return settled(settled(weight) * (expected + motion) - take_stages(self.reference_hamiltonian, stages))
