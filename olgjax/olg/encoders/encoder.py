"""What an encoder does."""

import abc

import equinox as eqx
from jaxtyping import Array, Float

from olgjax.errors import InputError
from olgjax.numerics.grids import Field
from olgjax.olg.distributions import Distribution
from olgjax.olg.parameters import Parameters


class Encoder(eqx.Module):
    @abc.abstractmethod
    def encode(self, distribution: Distribution, cohorts: Field) -> Float[Array, "code sample"]: ...

    def check(self, economy: Parameters) -> None:
        """Raise an `InputError` if this encoder does not suit the economy."""


def require_one_type(name: str, economy: Parameters) -> None:
    if economy.income.types.count > 1:
        raise InputError(f"encoder={name} is the paper's, and knows nothing of income.types. Use encoder=moments.")
