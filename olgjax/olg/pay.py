"""Take-home pay as a function of a household's own hours."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from olgjax.numerics.grids import NODE, Row, Rows, column
from olgjax.numerics.powers import power
from olgjax.olg.parts.government import Accounts, Government

_HALVINGS = 6
_STRETCHES = 2**_HALVINGS
_REACH = 3.0  # times the usual hours. The last stretch goes on from there.


class Pay(eqx.Module):
    """Hours n pay base + rate·n^(1 - p), where p is the tax's progressivity.

    Users' rules may bend that. So with any, `rate` and `base` have a row for each stretch of hours of this `width`,
    and pay is exact at the ends of each.
    """

    rate: Rows
    base: Rows | None = None
    width: Row | None = None

    @staticmethod
    def of(government: Government, accounts: Accounts) -> "Pay":
        """As fields with one sample."""
        ledger, progressivity = accounts.ledger, government.taxes.progressivity
        rate = (accounts.take_home / _bent(ledger._hours, progressivity))[None, ..., None]
        if not government.rules:
            return Pay(rate)
        width = ledger._hours * _REACH / _STRETCHES
        hours = width * jnp.arange(_STRETCHES + 1, dtype=width.dtype)
        transfers = jax.vmap(lambda each: government.transfers_at(ledger, each))(hours)[..., None]
        bent = column(_bent(hours, progressivity))
        added = jnp.diff(transfers, axis=0) / jnp.diff(bent, axis=0)
        return Pay(rate + added, transfers[:-1] - added * bent[:-1], width[None, None, None, None])

    def chosen(self, hours_at: Callable[[Rows], Rows], progressivity: ArrayLike | None) -> tuple[Rows, Rows]:
        """Hours and pay, given the hours that are best at each rate."""
        if self.base is None or self.width is None:
            hours = hours_at(self.rate)
            return hours, self.rate * _bent(hours, progressivity)
        width = self.width

        def on(table: Rows, stretch: Array) -> Rows:
            return jnp.take_along_axis(table, stretch, axis=NODE, mode="clip")

        def halve(done: Array, stretch: Array) -> Array:
            """Towards the last stretch that the household wants to enter."""
            further = stretch + (_STRETCHES >> (done + 1)).astype(stretch.dtype)
            return jnp.where(hours_at(on(self.rate, further)) > further * width, further, stretch)

        first = jnp.zeros(jax.eval_shape(hours_at, self.rate[..., :1, :, :, :]).shape, jnp.int32)
        stretch = jax.lax.fori_loop(0, _HALVINGS, halve, first)
        rate = on(self.rate, stretch)
        hours = hours_at(rate)
        hours = jnp.where(stretch < _STRETCHES - 1, jnp.minimum(hours, (stretch + 1) * width), hours)
        return hours, on(self.base, stretch) + rate * _bent(hours, progressivity)


def _bent(hours: Array, progressivity: ArrayLike | None) -> Array:
    return hours if progressivity is None else power(hours, 1 - progressivity)
