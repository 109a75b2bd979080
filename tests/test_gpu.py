"""The code for a GPU, as it is lowered for CUDA and as it runs when forced on a CPU."""

import contextlib
import dataclasses
import re

import jax
import numpy as np
import pytest
from lowered import census, for_cuda

import olgjax
from olgjax.data.methods import checked_method
from olgjax.engine import NetworkShape, descent, marching, sampling, scoring
from olgjax.engine.network import Network
from olgjax.engine.operator import Operator
from olgjax.numerics.precision import full_products
from olgjax.solver import histories, steady_figures
from olgjax.solver.methods import build_encoder
from olgjax.solver.posing import master_equation


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Call it to switch. Traced functions remember the path that they took."""

    def switch():
        jax.clear_caches()
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    yield switch
    jax.clear_caches()


class CalledError(Exception):
    pass


def first_call(module, name, work):
    """The census of a compiled function, as `work` first calls it. It is not run."""
    function, found = getattr(module, name), []

    def intercepted(*arguments):
        found.append(census(for_cuda(function, arguments)))
        raise CalledError

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(CalledError):
        patch.setattr(module, name, intercepted)
        work()
    return found[0]


def test_the_census_counts_nested_loops_and_waits():
    def loops(x):
        inner = jax.lax.fori_loop(0, 3, lambda _, x: jax.lax.fori_loop(0, 5, lambda _, x: 2 * x, x), x)
        return jax.lax.cond(x > 0, lambda: inner, lambda: x)

    assert census(jax.jit(loops).lower(1.0).compiler_ir()) == {"iteration": 3 + 3 * 5, "wait": 1}
    assert census(jax.jit(lambda n: jax.lax.fori_loop(0, n, lambda _, x: x + n, 0)).lower(4).compiler_ir())["wait"]


@pytest.mark.slow
@full_products()
def test_a_standard_sweep_and_a_simulation_have_few_iterations_and_never_wait_for_the_host(as_on_a_gpu):
    method, steady = checked_method(), olgjax.steady_state(olgjax.economy("agg_idio"))
    problem, samples = master_equation(steady, build_encoder(method["encoder"])), method["accuracy"]["samples"]
    codes = np.ones(problem.encode(problem.start()).shape)
    operator = Operator._blank(problem.reference, olgjax.engine.ConcaveHead(), 4, codes, method["accuracy"]["features"])
    chains = sampling.Chains.start(problem, np.random.default_rng(0))
    shapes = jax.eval_shape(problem.observe, operator, chains.states)
    sample = jax.tree.map(lambda like: np.zeros((*like.shape[:-1], samples), like.dtype), shapes)
    fit, policy = np.zeros((operator._weights.shape[-1], samples)), problem.policy(operator)

    as_on_a_gpu()
    sweep = first_call(marching, "sweep_in_chunks", lambda: marching.sweep(problem, operator, sample, fit))
    leg = first_call(sampling, "simulate_steps", lambda: chains.run(operator, sampling.SPACING))
    drift = first_call(sampling, "simulate_steps", lambda: sampling.observe(problem, operator, [chains.states]))
    path = first_call(histories, "_rollout", lambda: histories.run_histories(policy, policy.steady, np.zeros((9, 1))))
    ages = steady.economy.shape[2]
    assert sweep["iteration"] == ages * (1 + 1 + 6)  # at each age, one chunk and Newton's steps; the limit is 16,500
    assert (leg["iteration"], drift["iteration"], path["iteration"]) == (8, 4, 64)  # their steps, and no more
    assert not any(each["wait"] for each in (sweep, leg, drift, path))


@pytest.mark.slow
def test_hot_functions_lower_for_cuda_with_no_call_to_the_host(as_on_a_gpu, monkeypatch):
    hot = {"simulate_steps": sampling, "sweep_in_chunks": marching, "descend": descent, "score_sample": scoring}
    calls = {}

    def record(name, function):
        def recording(*arguments):
            calls[name] = function, arguments, jax.config.jax_enable_x64
            return function(*arguments)

        return recording

    as_on_a_gpu()
    for name, module in (hot | {"_search_alone": steady_figures}).items():
        monkeypatch.setattr(module, name, record(name, getattr(module, name)))
    phases = [{"kind": "sweep", "samples": 64, "features": 8}, {"kind": "descent", "steps": 2, "samples": 64}]
    economy = olgjax.economy("agg_idio", grid={"age_steps": 15, "wealth_points": 30})
    olgjax.solve(economy, accuracy="draft", trainer={"name": "phased", "phases": phases}, throw=False)
    assert len(calls) == len(hot) + 1
    for name, (function, arguments, double) in calls.items():
        with jax.enable_x64(double):
            targets = census(for_cuda(function, arguments)).keys() - {"iteration", "wait"}
        assert all(target.startswith("cu") or target == "Sharding" for target in targets), (name, targets)


def test_the_operator_keeps_every_digit_outside_training(agg_solution):
    policy = agg_solution.policy
    operator, code = policy.operator, policy.encode(policy.steady)
    shape, inputs = NetworkShape(8, 1, node_knots=4, stage_knots=4), len(operator._whitening.matrix)
    network = Network.random(shape, inputs, operator.shape, np.random.default_rng(0))
    operator, drift = dataclasses.replace(operator, _network=network), np.ones((4, *code.shape), np.float32)
    for call in (
        lambda code: operator(code),
        lambda code: operator.at(code, jax.numpy.zeros(1, int)),
        lambda code: operator.jvp(code, jax.numpy.asarray(drift)),
        jax.grad(lambda code: operator(code).level.sum()),
    ):
        lowered = jax.jit(call).trace(code).lower(lowering_platforms=("cuda",)).as_text()
        products = re.findall(r"dot_general.*", lowered)
        assert products
        assert all("[HIGHEST, HIGHEST]" in product for product in products)


@pytest.mark.slow
@pytest.mark.parametrize("head", ["concave", "paper"])
def test_the_path_of_a_gpu_gives_the_answer_of_a_cpu(head, as_on_a_gpu):
    def solved():
        economy = olgjax.economy("agg_idio", grid={"age_steps": 15, "wealth_points": 30})
        sweeps = [{"kind": "sweep", "samples": 64, "features": 8}, {"kind": "sweep", "samples": 192, "features": 8}]
        return olgjax.solve(economy, accuracy="draft", head=head, trainer={"name": "sweep", "phases": sweeps})

    wanted = solved()
    as_on_a_gpu()
    found = solved()
    points = np.linspace(20, 95, 30)[:, None], np.linspace(0, 50, 40), 1, 3
    np.testing.assert_allclose(found.consumption(*points), wanted.consumption(*points), rtol=1e-3)
