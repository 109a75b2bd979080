"""From a steady state to the master equation around it."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.engine.values import Reference
from olgjax.numerics import markov
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.economy import Economy
from olgjax.olg.encoders import Encoder
from olgjax.olg.lattice import Lattice, discretise
from olgjax.olg.master import MasterEquation
from olgjax.olg.steady import SteadyState, without_labels


def pose(steady: SteadyState, encoder: Encoder, exploration: float = 0.0) -> MasterEquation:
    """The master equation, in the current precision."""
    value = np.asarray(steady.value).swapaxes(0, 1)
    with precision("float64"):
        lattice, hamiltonian = on_host(_prepare(*on_device((without_labels(steady.economy), value[..., None]))))
    lattice, hamiltonian, top_ratio, states, size = on_device(
        (lattice, hamiltonian, steady._top_ratio, steady._states, np.asarray(exploration))
    )
    reference = Reference.from_values(np.asarray(steady.wealth_nodes), value)
    return MasterEquation(lattice, encoder, reference, hamiltonian, top_ratio, states, size)  # pyright: ignore


@eqx.filter_jit
def _prepare(economy: Economy, value: Array) -> tuple[Lattice, Field]:
    """The lattice, and the Hamiltonian that would make the steady value solve its Bellman equation exactly."""
    lattice = discretise(economy)
    bequest = lattice.preferences.bequest_utility(column(lattice.nodes))
    expected = markov.mix_groups(lattice.income_transition, value)
    following = jnp.concatenate([expected[:, 1:], jnp.broadcast_to(bequest, value[:, :1].shape)], axis=1)
    rate, death_rate = lattice.implicit_rate[:, None, None], lattice.death_rate[:, None, None]
    return lattice, rate * value - following / lattice.step - death_rate * bequest
