"""The pay-as-you-go pension."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.ledger import ByAge, Ledger


class BendPoints(eqx.Module):
    """A benefit that rises with career earnings at one rate up to the first point, at another up to the next, ..."""

    earnings: ArrayLike | None  # over mean earnings
    rates: ArrayLike | None

    def benefit(self, career: Array) -> Array:
        if self.earnings is None or self.rates is None:
            return career
        rates = jnp.asarray(self.rates)
        return rates[0] * career + jnp.maximum(career[..., None] - self.earnings, 0.0) @ jnp.diff(rates)


class Pension(eqx.Module):
    """Workers all pay the one rate on earnings that covers today's benefits."""

    retirement_age: ArrayLike
    contribution_rate: ArrayLike  # one, or one for each shock state
    defined_benefit: ArrayLike  # the weight on a benefit that no shock moves
    replacement_rate: ArrayLike | None
    indexation: str = eqx.field(static=True)
    earnings_link: ArrayLike
    career_link: ArrayLike
    bend_points: BendPoints
    income_floor: ArrayLike

    def benefits(self, ledger: Ledger) -> ByAge:
        """For a year in retirement."""
        labour, retirees = ledger.total(ledger.labour), ledger.total(ledger.retired)
        contributed = ledger.in_state(self.contribution_rate) * ledger.wage / retirees
        steady_pay = ledger.steady_wage * ledger._steady_hours / ledger._hours  # per unit of today's labour
        steady_pay = ledger.wage if self.indexation == "wage" else steady_pay
        if self.replacement_rate is None:
            promised = jnp.sum(ledger._shock_shares * self.contribution_rate) * steady_pay / retirees
        else:
            promised = steady_pay * self.replacement_rate / ledger.total(1 - ledger.retired)
        mean = labour * (contributed + (promised - contributed) * self.defined_benefit)

        def above_mean(claim: ByAge) -> ByAge:
            return claim * retirees / ledger.total(claim * ledger.retired) - 1

        share = 1 + above_mean(ledger.income_level) * self.earnings_link
        share += above_mean(self.bend_points.benefit(ledger._career)) * self.career_link
        return jnp.maximum(mean * share, ledger.wage * self.income_floor)

    def mean_benefit(self, ledger: Ledger) -> Scalar:
        return self.cost(ledger) / ledger.total(ledger.retired)

    def cost(self, ledger: Ledger) -> Scalar:
        return ledger.total(self.benefits(ledger) * ledger.retired)

    def rate_paid(self, ledger: Ledger) -> Scalar:
        return self.cost(ledger) / (ledger.wage * ledger.total(ledger.labour))
