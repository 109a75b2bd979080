"""Markets within a date: aggregates that households take as given, and that their choices at that date must equal."""

import abc
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.government import Accounts
from olgjax.olg.parts.ledger import ByAge


class Market(eqx.Module):
    """By default it is a flow of goods that matters only to the government's budget."""

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @property
    @abc.abstractmethod
    def reads(self) -> str:
        """The field of households' `Choice` that it depends on."""

    @abc.abstractmethod
    def outcome(self, accounts: Accounts, total: ByAge) -> Scalar:
        """What households bring about, given that field's total over each cell."""

    def guess(self, output: Any, hours: Any) -> Any:
        return 0 * output

    def to_unknown(self, value: Any, goods: Any) -> Any:
        """As searches take it, on a scale of about 1. `goods` is their unit of goods."""
        return value / goods

    def from_unknown(self, unknown: Any, goods: Any) -> Any:
        return unknown * goods


class TaxedConsumption(Market):
    """The tax on consumption is rebated, and those who neither save nor borrow spend the rebate at once."""

    name = "consumption"  # pyright: ignore
    reads = "consumption"  # pyright: ignore

    def outcome(self, accounts: Accounts, total: ByAge) -> Scalar:
        return total.sum()

    def guess(self, output: Any, hours: Any) -> Any:
        return 0.7 * output


class Withheld(Market):
    """What taxes on earnings and users' rules raise beyond what they would if everyone worked the same hours."""

    name = "withheld"  # pyright: ignore
    reads = "pay"  # pyright: ignore

    def outcome(self, accounts: Accounts, total: ByAge) -> Scalar:
        return accounts.ledger.total(accounts.take_home + accounts.transfers) - total.sum()


class Hours(Market):
    """Effective labour over what it would be at hours of 1: that of all workers, or of one type."""

    type: int | None = eqx.field(static=True, default=None)
    reads = "hours"  # pyright: ignore

    @property
    def name(self) -> str:
        return "hours" if self.type is None else f"hours_of_type_{self.type}"

    def outcome(self, accounts: Accounts, total: ByAge) -> Scalar:
        ledger = accounts.ledger
        labour = ledger.labour if self.type is None else ledger.labour * (ledger.type == self.type)
        return jnp.sum(total * labour) / ledger.total(labour)

    def guess(self, output: Any, hours: Any) -> Any:
        return hours + 0 * output

    def to_unknown(self, value: Any, goods: Any) -> Any:
        return jnp.log(jnp.maximum(value, 1e-6))

    def from_unknown(self, unknown: Any, goods: Any) -> Any:
        return jnp.exp(unknown)


def to_unknowns(markets: tuple[Market, ...], values: Mapping[str, Any], goods: Any) -> list[Array]:
    return [market.to_unknown(values[market.name], goods) for market in markets]


def from_unknowns(markets: tuple[Market, ...], unknowns: Any, goods: Any) -> dict[str, Array]:
    """From unknowns with the market first."""
    return {market.name: market.from_unknown(each, goods) for market, each in zip(markets, unknowns, strict=True)}
