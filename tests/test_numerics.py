import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from olgjax.numerics import markov, tridiagonal, upwind
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.grids import column, lottery, quadratic_nodes
from olgjax.numerics.precision import precision


@pytest.fixture(autouse=True)
def double_precision():
    with precision("float64"):
        yield


def bands(samples):
    lower, upper, right = np.random.default_rng(0).uniform(-1, 1, (3, 9, 2, 1, samples))
    return [jnp.asarray(part) for part in (lower, 2.5 + lower**2, upper, right)]


@pytest.mark.parametrize("samples", [1, 20])  # a system at a time, and a row at a time
@pytest.mark.parametrize("transposed", [False, True])
def test_tridiagonal_solves_agree_with_dense_ones(samples, transposed):
    lower, diagonal, upper, right = (np.asarray(part)[:, 1, 0, -1] for part in bands(samples))
    matrix = np.diag(diagonal) + np.diag(lower[1:], -1) + np.diag(upper[:-1], 1)
    found = tridiagonal.solve(*bands(samples), transposed=transposed)
    np.testing.assert_allclose(found[:, 1, 0, -1], np.linalg.solve(matrix.T if transposed else matrix, right))


def test_tridiagonal_gradients_agree_with_finite_differences():
    def total(*parts):
        return jnp.sum(jnp.sin(tridiagonal.running_sum(tridiagonal.solve(*parts), from_top=True)))

    parts, total_jit = bands(20), jax.jit(total)
    for index, gradient in enumerate(jax.jit(jax.grad(total, argnums=(0, 1, 2, 3)))(*parts)):
        up, down = ([part + sign * 1e-6 * (k == index) for k, part in enumerate(parts)] for sign in (1, -1))
        np.testing.assert_allclose(gradient.sum(), (total_jit(*up) - total_jit(*down)) / 2e-6, rtol=1e-5)


def test_running_sums():
    field = bands(3)[3]
    chex.assert_trees_all_close(tridiagonal.running_sum(field), jnp.cumsum(field, axis=0))
    chex.assert_trees_all_close(tridiagonal.running_sum(field, from_top=True), jnp.cumsum(field[::-1], axis=0)[::-1])


def test_points_and_masses_move_as_the_implicit_step_says():
    nodes = quadratic_nodes(10.0, 30)
    displacement = 0.3 - 0.1 * column(nodes) + jnp.zeros((1, 1, 1, 2))
    points = jnp.array([0.0, 7.3]).reshape(1, 1, 1, 2)
    expected = (points + 0.3) / 1.1
    chex.assert_trees_all_close(upwind.move_points(points, displacement, nodes), expected)
    masses = upwind.move_masses(lottery(points, nodes), displacement, nodes)
    chex.assert_trees_all_close(jnp.sum(column(nodes) * masses, axis=0, keepdims=True), expected)


@pytest.mark.parametrize("speed", [0.01, 1.0, 1e3])
def test_transitions_agree_with_scipy(speed):
    rates = speed * np.random.default_rng(1).uniform(0, 1, (5, 5))
    rates -= np.diag(rates.sum(axis=1))
    np.testing.assert_allclose(markov.transition(jnp.asarray(rates), 0.5), scipy.linalg.expm(0.5 * rates), atol=1e-9)
    np.testing.assert_allclose(markov.stationary(jnp.asarray(rates)), scipy.linalg.expm(1e3 / speed * rates)[0])


@pytest.mark.parametrize("states", [3, 12])  # unrolled, and by a matrix product
def test_mixing(states):
    generator = np.random.default_rng(2)
    matrix, field = generator.random((states, states)), generator.random((states, 4, 1, states, 2))
    by_shock, by_group = np.einsum("zy,yjaen->zjaen", matrix, field), np.einsum("ef,zjafn->zjaen", matrix, field)
    np.testing.assert_allclose(markov.mix_shocks(jnp.asarray(matrix), jnp.asarray(field)), by_shock)
    np.testing.assert_allclose(markov.mix_groups(jnp.asarray(matrix)[None], jnp.asarray(field)), by_group)


def test_slowed_chains_keep_their_stationary_law_and_switch_less():
    matrix = np.array([[0.9, 0.1], [0.3, 0.7]])
    speed = np.repeat([1.0, 0.25], 200)
    paths = markov.draw_paths(np.random.default_rng(3), matrix, np.zeros(400, int), 2000, speed)[100:]
    switches = (np.diff(paths, axis=0) != 0).reshape(-1, 2, 200).mean(axis=(0, 2))
    np.testing.assert_allclose(paths.reshape(-1, 2, 200).mean(axis=(0, 2)), 0.25, atol=0.01)
    np.testing.assert_allclose(switches, [0.15, 0.0375], rtol=0.05)


def test_anderson_solves_a_linear_problem_that_plain_iteration_cannot():
    matrix, right = jnp.diag(jnp.array([-3.0, 0.5, 1.5])), jnp.ones(3)

    def respond(point, _):
        gap = matrix @ point + right - point
        return gap, jnp.abs(gap).max(), None

    best, _ = fixed_point(respond, jnp.zeros(3), tolerance=0.0, most_steps=8, memory=5, damping=0.5)  # seven moves
    np.testing.assert_allclose(best.point, [0.25, 2.0, -2.0], rtol=1e-6)
