"""Production, and the prices of capital and labour."""

import abc
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Float

Scalar = Float[Array, ""]


class Firm(eqx.Module):
    """A competitive firm. Subclass it with your own `output`, and pass an instance as `firm=`.

    Your own fields are numbers or lists. All quantities are divided by labour-augmenting productivity, which grows at
    `productivity_growth`. Searches start from a Cobb-Douglas firm with this `capital_share`.
    """

    capital_share: ArrayLike
    productivity_growth: ArrayLike

    @abc.abstractmethod
    def output(self, productivity: Any, capital: Any, labour: Any) -> Any:
        """Gross of depreciation, with constant returns to capital and labour. It acts on each entry of an array."""

    def prices(self, productivity: Scalar, capital: Scalar, labour: Scalar) -> tuple[Scalar, Scalar]:
        """The rent of capital, gross of depreciation, and the wage: the two marginal products."""
        return jax.grad(self.output, (1, 2))(productivity, capital, labour)

    def guess_capital(self, productivity: Any, rent: Any) -> Any:
        """Per unit of labour, at this rent."""
        return (self.capital_share * productivity / rent) ** (1 / (1 - self.capital_share))


class CobbDouglas(Firm):
    """The paper's: Y = Z·K^α·L^(1-α)."""

    def output(self, productivity: Any, capital: Any, labour: Any) -> Any:
        return capital**self.capital_share * productivity * labour ** (1 - self.capital_share)
