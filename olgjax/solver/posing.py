"""From a steady state to the master equation around it."""

import equinox as eqx
import jax
import numpy as np

from olgjax.engine.values import Reference
from olgjax.numerics.compiling import compiled_plainly
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.parameters import net_output
from olgjax.olg.state import State
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.master import MasterEquation
from olgjax.solver.steady import SteadyState, equilibrium_of, is_solved, ranked_shock_states, solve_steady

_QUIET = 0.005  # the shocks' effect on the growth of capital, per year; the paper has 0.027
_JUMP = 0.015
# The share of capital that a shock state adds or takes in a year, and in a step. The paper has 0.04 and 0.02.
_FAST, _FAR = 0.1, 0.2


def master_equation(steady: SteadyState, encoder: Encoder, *, exact_steps: bool = False) -> MasterEquation:
    """In the current precision."""
    found = equilibrium_of(steady)
    with precision("float64"):
        hamiltonian = on_host(_steady_hamiltonian(on_device(found)))
    # With little aggregate risk, simulations hardly leave the steady state, so training chains must be pushed. And
    # shocks move debt much as they move capital, so without a push a fit could hardly tell the two apart.
    spread = np.sqrt(found.model.shocks.shares @ _growth_of_capital(steady) ** 2)
    exploration = np.asarray(_JUMP if spread < _QUIET or found.state.stocks else 0.0)
    model, *fields = on_device((found.model.at_risk(), hamiltonian, found.plan.top_ratio, found.state, exploration))
    reference = Reference.from_values(np.asarray(steady.wealth_nodes), np.asarray(steady.value).swapaxes(0, 1))
    return MasterEquation(model, encoder, reference, *fields, exact_steps=exact_steps)  # pyright: ignore[reportArgumentType]


def with_smaller_shocks(problem: MasterEquation, size: float) -> MasterEquation:
    """Shocks keep their means, so the steady state stays the same."""
    shocks = on_host(problem.model.shocks)
    fields = ("productivity", "depreciation")
    shrunk = {name: size * (part := getattr(shocks, name)) + (1 - size) * (shocks.shares @ part) for name in fields}
    if shocks.jumps is not None:
        shrunk |= {"sizes": size * shocks.sizes, "depreciation": shrunk["depreciation"] - (1 - size) * shocks.mean_jump}
    return eqx.tree_at(
        lambda p: [getattr(p.model.shocks, name) for name in shrunk], problem, on_device([*shrunk.values()])
    )


def extreme_states(steady: SteadyState) -> State:
    """The steady state, and beside it those under the worst and the best shock state held for ever."""
    shocks = steady.economy.settings()["shocks"]
    ranked, found = ranked_shock_states(steady), [steady]
    for state in ranked[[0, -1]]:
        held = {name: [shocks[name][state]] * len(ranked) for name in ("productivity", "depreciation")}
        found.append(solve_steady(steady.economy.replace(shocks=held)))
    states = [equilibrium_of(each).state for each in found if is_solved(each)]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *states)


def needs_exact_steps(steady: SteadyState) -> bool:
    """Whether capital moves so fast, in a shock or after a jump, that sweeps along the derivative would be unstable."""
    fastest, sizes = np.abs(_growth_of_capital(steady)).max(), steady.economy.jumps.sizes
    largest = 0.0 if sizes is None else np.abs(sizes).max()
    return bool(fastest > _FAST or max(fastest, largest) * steady.economy.age_step > _FAR)


def _growth_of_capital(steady: SteadyState) -> np.ndarray:
    """Per year in each shock state, at the steady state's capital and consumption."""
    growth = net_output(steady.economy, steady.capital, steady.labour) / steady.capital
    return growth - equilibrium_of(steady).model.shocks.shares @ growth


@compiled_plainly
def _steady_hamiltonian(found: Equilibrium) -> Field:
    """The Hamiltonian that would make the steady value solve its Bellman equation exactly."""
    bellman = found.bellman()
    return bellman.discount * found.plan.value - bellman.source
