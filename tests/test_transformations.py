"""A solution is a pytree, whose policies and rollout work under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax

SHOCKS = np.array([[0, 0, 1, 3, 2, 2], [3, 3, 3, 0, 1, 0]])


@pytest.mark.parametrize("name", ["consumption", "value"])
def test_a_policy_under_jit_and_vmap_is_the_plain_one(idio_solution, name):
    ages, wealth = np.array([23.0, 47.3, 81.0]), np.array([0.1, 4.0, 9.0])

    def policy(solution, age, wealth):
        return getattr(solution, name)(age, wealth, 1, 2)

    found = jax.jit(jax.vmap(policy, (None, 0, 0)))(idio_solution, ages, wealth)
    np.testing.assert_allclose(found, policy(idio_solution, ages, wealth), rtol=1e-5)


def test_the_derivative_of_a_policy_is_its_slope_between_nodes(idio_solution):
    low, high = idio_solution.steady_state.wealth_nodes[10:12]
    slope = (idio_solution.saving(40, high) - idio_solution.saving(40, low)) / (high - low)
    found = jax.grad(lambda wealth: idio_solution.saving(40, wealth))((low + high) / 2)
    assert found == pytest.approx(slope, rel=1e-3)


def test_a_batch_of_rollouts_is_what_simulate_gives(agg_solution):
    found = jax.jit(jax.vmap(agg_solution.rollout))(jnp.asarray(SHOCKS))
    for index, shocks in enumerate(SHOCKS):
        wanted = olgjax.simulate(agg_solution, shocks=shocks)
        for name in ("capital", "consumption", "distribution"):
            np.testing.assert_allclose(found[name][index], wanted[name], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_gradient_of_a_rollout_matches_finite_differences(agg_solution):
    wealth = agg_solution.steady_state.profiles()["wealth"]

    def last_capital(factor):
        return agg_solution.rollout(SHOCKS[0], factor * wealth)["capital"][-1]

    with jax.enable_x64(True):
        compiled = jax.jit(jax.value_and_grad(last_capital))
        (_, gradient), (above, _), (below, _) = (compiled(factor) for factor in (1.01, 1.01 + 1e-6, 1.01 - 1e-6))
    assert float(gradient) > 0
    assert float(gradient) == pytest.approx((float(above) - float(below)) / 2e-6, rel=1e-5)


def test_a_solution_survives_being_taken_apart(agg_solution):
    rebuilt = jax.tree.map(lambda leaf: leaf, agg_solution)
    assert rebuilt.summary() == agg_solution.summary()
    assert rebuilt.consumption(40, 2.0) == agg_solution.consumption(40, 2.0)


def test_a_traced_argument_out_of_range_gives_nan(agg_solution):
    capital = jax.jit(jax.vmap(agg_solution.rollout))(jnp.array([SHOCKS[0] - 1, SHOCKS[0] + 1]))["capital"]
    assert np.isnan(capital).all()
    ages, wealth, shocks = jnp.array([40.0, 10, 40, 40]), jnp.array([2.0, 2, -1, 2]), jnp.array([3, 3, 3, 4])
    found = jax.vmap(agg_solution.consumption, (0, 0, None, 0))(ages, wealth, 0, shocks)
    assert np.isnan(found).tolist() == [False, True, True, True]
