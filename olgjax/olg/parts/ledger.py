"""What the government sees of one date, and the rules that users write against it."""

import abc
import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.olg.parts.firm import Scalar

ByAge = Float[Array, "age income"]
Probabilities = Float[Array, " state"]
PAID, COLLECTED = "paid_by_", "collected_by_"  # before a rule's name, in results


class Ledger(eqx.Module):
    """The economy at one date, before the government acts. Its tables have the axes (age cell, income state).

    Attributes:
        age: the cell's midpoint.
        mass: its households.
        labour: each one's effective labour. Where households choose their hours, `wage * labour` is still each one's
            own earnings, but totals over households count everyone at the same hours: those that give total labour.
        retired: the share of their age cell that they spend in retirement.
        income_level: their income state's level, with their type's, over the mean. Retirees keep their last.
        type: their permanent type, counted from 0.
        wage: today's, per unit of effective labour. `interest_rate`, `capital`, `output` and `debt` are today's too.
        steady_wage: the wage in the steady state.
    """

    age: ByAge
    mass: ByAge
    labour: ByAge
    retired: ByAge
    income_level: ByAge
    type: ByAge
    _career: ByAge  # their type's mean earnings in the steady state, over all workers'
    wage: Scalar
    steady_wage: Scalar
    interest_rate: Scalar
    capital: Scalar
    output: Scalar
    debt: Scalar
    _hours: Scalar  # those behind `labour`
    _steady_hours: Scalar
    _probabilities: Probabilities  # of each shock state: one is certain, except in a steady state
    _shock_shares: Probabilities
    _other_debt: Scalar | None = None

    @property
    def _wealth(self) -> Scalar:
        """All that households hold."""
        return self.capital + self.debt if self._other_debt is None else self.capital + self.debt + self._other_debt

    def total(self, per_household: ArrayLike) -> Scalar:
        """The sum over all households."""
        return jnp.sum(self.mass * per_household)

    def in_state(self, by_shock_state: ArrayLike) -> Scalar:
        """The entry of a list for the current shock state. In a steady state it is the stationary mean."""
        return jnp.sum(self._probabilities * jnp.asarray(by_shock_state))

    @property
    def mean_earnings(self) -> Scalar:
        """Of those at work, before contributions and taxes."""
        return self.wage * self.total(self.labour) / self.total(1 - self.retired)


class Rule(eqx.Module):
    """One of the government's programmes. Its fields are its parameters: numbers, or lists of numbers.

    What a rule collects and does not pay out goes to the government's budget, and a deficit comes out of it. By default
    the budget is balanced by a rebate to all households alike.
    """

    @abc.abstractmethod
    def transfers(self, ledger: Ledger) -> ArrayLike:
        """What each household receives a year, less what it pays: a table like the ledger's.

        Households that choose their hours see how it changes with their own `ledger.labour`.
        """

    def wealth_tax(self, ledger: Ledger) -> ArrayLike:
        """The share of its wealth that each household pays a year: one number."""
        return 0.0


class NoRule(Rule):
    """It stands in an economy that has no rules, while that gives way to one that has, or takes its place."""

    def transfers(self, ledger: Ledger) -> float:
        return 0.0


def transfers_at(rule: Rule, ledger: Ledger, hours: ArrayLike) -> ByAge:
    """To one household in each cell that works these hours, while all others work the ledger's.

    The rule sees such households as further rows with no mass, which leave every total as it is.
    """
    own = dataclasses.replace(ledger, mass=0 * ledger.mass, labour=ledger.labour * (hours / ledger._hours))
    both = jax.tree.map(lambda all_, one: jnp.concatenate([all_, one]) if all_.ndim == 2 else all_, ledger, own)
    return (jnp.ones_like(both.mass) * rule.transfers(both))[len(ledger.mass) :]
