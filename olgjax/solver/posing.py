"""From a steady state to the master equation around it."""

import equinox as eqx
import numpy as np
from jaxtyping import Array

from olgjax.engine.values import Reference
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.encoders import Encoder
from olgjax.olg.lattice import Lattice
from olgjax.olg.life_cycle import at_next_age
from olgjax.olg.master import MasterEquation
from olgjax.olg.steady import SteadyState, lattice_of, solve_steady

_QUIET = 0.005  # the shocks' effect on the growth of capital, per year; the paper has 0.027
_JUMP = 0.015
# The share of capital that a shock state adds or takes in a year, and in a step. The paper has 0.04 and 0.02.
_FAST, _FAR = 0.1, 0.2


def pose(steady: SteadyState, encoder: Encoder, *, exact_steps: bool = False) -> MasterEquation:
    """The master equation, in the current precision."""
    value = np.asarray(steady.value).swapaxes(0, 1)
    lattice = lattice_of(steady)
    with precision("float64"):
        hamiltonian = on_host(_steady_hamiltonian(*on_device((lattice, value[..., None]))))
    lattice, hamiltonian, top_ratio, states, size = on_device(
        (lattice, hamiltonian, steady._top_ratio, steady._states, np.asarray(_exploration(lattice, steady)))
    )
    reference = Reference.from_values(np.asarray(steady.wealth_nodes), value)
    return MasterEquation(lattice, encoder, reference, hamiltonian, top_ratio, states, size, exact_steps)  # pyright: ignore


def with_smaller_shocks(problem: MasterEquation, size: float) -> MasterEquation:
    """Shocks keep their means, so the steady state stays the same."""
    lattice = on_host(problem.lattice)
    shrunk = [
        size * part + (1 - size) * (lattice.shock_shares @ part)
        for part in (lattice.productivity, lattice.depreciation)
    ]
    return eqx.tree_at(lambda p: [p.lattice.productivity, p.lattice.depreciation], problem, on_device(shrunk))


def extreme_distributions(steady: SteadyState) -> np.ndarray:
    """The steady distribution, and beside it those under the worst and the best shock state held for ever."""
    shocks = steady.economy.settings()["shocks"]
    ranked, found = steady._ranked_shock_states(), [steady]
    for state in ranked[[0, -1]]:
        held = {name: [shocks[name][state]] * len(ranked) for name in ("productivity", "depreciation")}
        found.append(solve_steady(steady.economy.replace(shocks=held)))
    return np.concatenate([np.asarray(each._states) for each in found if each._solved], axis=-1)


def _exploration(lattice: Lattice, steady: SteadyState) -> float:
    """With little aggregate risk, simulations hardly leave the steady state, so training chains must be pushed."""
    spread = np.sqrt(np.asarray(lattice.shock_shares) @ _growth_of_capital(lattice, steady) ** 2)
    return _JUMP if spread < _QUIET else 0.0


def needs_exact_steps(steady: SteadyState) -> bool:
    """Whether a shock moves capital so fast that sweeps along the value's derivative would be unstable."""
    fastest = np.abs(_growth_of_capital(lattice_of(steady), steady)).max()
    return bool(fastest > _FAST or fastest * steady.economy.age_step > _FAR)


def _growth_of_capital(lattice: Lattice, steady: SteadyState) -> np.ndarray:
    """Per year in each shock state, at the steady state's capital and consumption."""
    shares, productivity = np.asarray(lattice.shock_shares), np.asarray(lattice.productivity)
    growth = productivity / (shares @ productivity) * steady.output / steady.capital - np.asarray(lattice.depreciation)
    return growth - shares @ growth


@compiled_quickly
def _steady_hamiltonian(lattice: Lattice, value: Array) -> Field:
    """The Hamiltonian that would make the steady value solve its Bellman equation exactly."""
    bequest = lattice.preferences.bequest_utility(column(lattice.nodes))
    following = at_next_age(lattice, value, bequest)
    rate, death_rate = lattice.implicit_rate[:, None, None], lattice.death_rate[:, None, None]
    return rate * value - following / lattice.step - death_rate * bequest
