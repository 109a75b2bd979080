"""A Krusell-Smith economy in continuous time, solved by olgjax's engine. docs/engine.md walks through it."""

import argparse
import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import spsolve

from olgjax import engine

Field = Float[Array, "*shock node stage group sample"]  # one stage; the groups are the two levels of labour

SIGMA, RHO, ALPHA, DELTA = 2.1, 0.05, 1 / 3, 0.1
LABOUR, LABOUR_RATES = np.array([0.3, 1.7]), np.array([[-0.4, 0.4], [0.4, -0.4]])
PRODUCTIVITY, SHOCK_RATES = np.array([0.97, 1.03]), np.array([[-0.2, 0.2], [0.2, -0.2]])
LOWEST, HIGHEST, PENALTY = 1e-6, 20.0, 1.5  # wealth x costs PENALTY·(x - 1)² of utility below 1
STEP = 0.25  # years


def interest_rate(capital: Array | float, productivity: Array | float = 1.0) -> Array | float:
    return ALPHA * productivity * capital ** (ALPHA - 1) - DELTA


@jax.jit
def choose(wealth: Field, slope: Field, capital: Array | float, productivity: Array | float) -> tuple[Field, ...]:
    """The upwind Hamiltonian, and the rates at which households move one node up and one node down."""
    wage = (1 - ALPHA) * productivity * capital**ALPHA
    income, spacing = interest_rate(capital, productivity) * wealth + wage * LABOUR[:, None], wealth[1] - wealth[0]

    def option(widths: tuple[int, int], direction: Callable[..., Array]) -> tuple[Field, Field]:
        pad = [(0, 0)] * (slope.ndim - 4) + [widths] + [(0, 0)] * 3
        # Beyond either end of the grid the slope is zero and so is saving.
        saving = jnp.where(jnp.pad(slope, pad) > 0, direction(income - jnp.pad(slope ** (-1 / SIGMA), pad), 0), 0)
        return (income - saving) ** (1 - SIGMA) / (1 - SIGMA) + saving * jnp.pad(slope, pad), saving / spacing

    (saver, up), (spender, down) = option((0, 1), jnp.maximum), option((1, 0), jnp.minimum)
    saves = (up > 0) & ((down == 0) | (saver > spender))
    return jnp.where(saves, saver, spender) - PENALTY * jnp.minimum(wealth - 1, 0) ** 2, up * saves, -down * ~saves


def stationary(wealth: np.ndarray, capital: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Value, Hamiltonian and distribution at constant prices, by policy iteration in float64."""
    value = (1 + 0.05 * wealth + 0 * LABOUR[:, None]) ** (1 - SIGMA) / (1 - SIGMA) / RHO
    switching, identity = sparse.kron(sparse.eye(len(wealth)), LABOUR_RATES), sparse.eye(value.size)
    for _ in range(200):
        with jax.enable_x64():
            slope = np.diff(value, axis=0) / np.diff(wealth, axis=0)
            hamiltonian, up, down = (np.ravel(np.asarray(part)) for part in choose(wealth, slope, capital, 1.0))
        generator = sparse.csc_matrix(sparse.diags([down[2:], -up - down, up[:-2]], [-2, 0, 2]) + switching)  # pyright: ignore
        gap = hamiltonian + (switching - RHO * identity) @ value.ravel()
        if np.abs(gap).max() < 1e-10:
            mass = np.asarray(spsolve(1e-11 * identity - generator.T, np.ones(value.size)))
            return value, hamiltonian.reshape(value.shape), mass.reshape(value.shape) / mass.sum()
        value = value + np.reshape(np.asarray(spsolve((RHO + 0.02) * identity - generator, gap)), value.shape)
    raise ArithmeticError(f"The household's problem did not converge at capital {capital}.")


class KrusellSmith(engine.Problem):
    """ρV = H(∂V) + ΛV + (PV - V + jvp(V, γ; γ′ - γ))/Δ, where Λ switches labour and P productivity."""

    reference: engine.Reference
    shock_transition: Array
    step: Array
    wealth: Field
    steady_mass: Field
    steady_hamiltonian: Field

    def start(self) -> Field:
        return self.steady_mass

    def encode(self, states: Field) -> Float[Array, "code sample"]:
        """Capital, then three moments of wealth in each labour state."""
        x = self.wealth
        moments = [(weight * states).sum(axis=(0, 1)) for weight in (x, x**2 / HIGHEST, jnp.exp(-x))]
        return jnp.concatenate([moments[0].sum(axis=0, keepdims=True), *moments])

    def context(self, operator: engine.Operator, states: Field) -> Float[Array, " sample"]:
        return self.encode(states)[0]  # capital, which sets prices

    def advance(self, operator: engine.Operator, states: Field, shocks: Int[Array, " sample"]) -> Field:
        """One step of the forward equation: explicit in labour, implicit in wealth."""
        code = self.encode(states)
        slope = self.reference.slope + operator.at(code, shocks).slope[0]
        _, up, down = choose(self.wealth, slope, code[0], jnp.asarray(PRODUCTIVITY)[shocks])
        bands = -STEP * jnp.roll(up, 1, axis=0), 1 + STEP * (up + down), -STEP * jnp.roll(down, -1, axis=0)
        mixed = states + STEP * LABOUR_RATES.T @ states
        mass = jax.lax.linalg.tridiagonal_solve(bands[0].T, bands[1].T, bands[2].T, mixed.T[..., None])[..., 0].T
        return mass / mass.sum(axis=(0, 1, 2))  # or rounding would add up over the years

    def residual(self, operator: engine.Operator, sample: engine.Sample, stages: object = None) -> Field:
        """What is left of the equation, in utility per year. The steady state's own terms are taken out."""
        value, motion = operator.jvp(jnp.asarray(sample.code), jnp.asarray(sample.drift))
        productivity = jnp.asarray(PRODUCTIVITY).reshape(-1, 1, 1, 1, 1)
        hamiltonian, _, _ = choose(self.wealth, self.reference.slope + value.slope, sample.context, productivity)
        aggregate = (jnp.tensordot(self.shock_transition, value.level, 1) - value.level + motion.level) / STEP
        return hamiltonian - self.steady_hamiltonian + LABOUR_RATES @ value.level + aggregate - RHO * value.level


def economy(points: int = 400) -> KrusellSmith:
    wealth = np.linspace(LOWEST, HIGHEST, points).reshape(-1, 1, 1, 1)
    capital = optimize.brentq(lambda capital: np.sum(wealth * stationary(wealth, capital)[2]) - capital, 4, 6)
    value, hamiltonian, mass = stationary(wealth, capital)  # pyright: ignore[reportArgumentType]
    reference = engine.Reference.from_values(wealth.ravel(), value[..., 0])
    return KrusellSmith(
        reference, *map(jnp.asarray, (linalg.expm(STEP * SHOCK_RATES), STEP, wealth, mass, hamiltonian))
    )


def solve(problem: KrusellSmith, steps: int, seed: int = 0, progress: Callable | None = None) -> engine.Trained:
    """Train twice: the first operator only has to bring the simulations near the equilibrium's distributions."""
    adam = functools.partial(engine.DescentPhase, epochs=4, features=12)
    rough = adam("rough", steps // 5, learning_rate=1e-3, final_learning_rate=3e-4)
    fine = adam("fine", steps, learning_rate=5e-4, final_learning_rate=5e-6)
    head, network = engine.MonotoneHead(), engine.NetworkShape(width=32, depth=2, output_scale=0.1)
    first = engine.train_operator(problem, [rough], head=head, network=network, seed=seed, progress=progress)
    return engine.train_operator(problem, [fine], initial=first.operator, seed=seed + 1, progress=progress)


@eqx.filter_jit
def simulate(problem: KrusellSmith, operator: engine.Operator, shocks: Int[ArrayLike, " step"]) -> Field:
    """The distribution after each step of a shock history from the steady state, with the steps as samples."""

    def step(states: Field, shock: Array) -> tuple[Field, Array]:
        states = problem.advance(operator, states, shock[None])
        return states, states[..., 0]

    return jnp.moveaxis(jax.lax.scan(step, problem.start(), jnp.asarray(shocks))[1], 0, -1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=400, help="nodes of the wealth grid")
    parser.add_argument("--steps", type=int, default=3000, help="steps of Adam in the second round")
    options = parser.parse_args()
    problem = economy(options.points)
    trained = solve(problem, options.steps, progress=print)
    if trained.failure:
        raise SystemExit(trained.failure)
    slump = simulate(problem, trained.operator, (np.arange(0, 30, STEP) >= 10).astype(int))
    capital = problem.encode(jnp.concatenate([problem.start(), slump], axis=-1))[0]
    print("Ten years of low productivity, then high:\nyear  capital")
    print("\n".join(f"{year:4d}  {capital[round(year / STEP)]:7.4f}" for year in range(0, 31, 5)))


if __name__ == "__main__":
    main()
