"""What a household has to spend, and the government's rules that change it."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

ByAge = Float[Array, "_age _income"]
Scalar = Float[Array, ""]


class Ledger(eqx.Module):
    """The economy at one date, before the government acts."""

    mass: ByAge  # households of each age and income state
    labour: ByAge  # effective labour of each
    retired: ByAge  # the share of their age cell that they spend in retirement
    wage: Scalar
    interest_rate: Scalar
    capital: Scalar

    def total(self, per_household: ByAge) -> Scalar:
        return jnp.sum(self.mass * per_household)


class Rule(eqx.Module):
    """One of the government's programmes. Its transfers sum to zero at every date."""

    @abc.abstractmethod
    def transfers(self, ledger: Ledger) -> ByAge:
        """What each household receives a year, less what it pays."""


class Pension(Rule):
    """Pay as you go with defined contributions: retirees share equally what workers pay in."""

    retirement_age: ArrayLike
    contribution_rate: ArrayLike
    income_floor: ArrayLike

    def benefit(self, ledger: Ledger) -> Scalar:
        labour_per_retiree = ledger.total(ledger.labour) / ledger.total(ledger.retired)
        return ledger.wage * jnp.maximum(self.contribution_rate * labour_per_retiree, self.income_floor)

    def transfers(self, ledger: Ledger) -> ByAge:
        benefits = self.benefit(ledger) * ledger.retired
        return benefits - ledger.total(benefits) * ledger.labour / ledger.total(ledger.labour)
