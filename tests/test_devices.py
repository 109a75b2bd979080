"""Several devices and hosts give one device's results."""

import json
import os
import socket
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
from quick import command

import olgjax
from olgjax.cli.main import main
from olgjax.engine import sampling
from olgjax.solver.solution import equation_of

TRAINERS = ("phased", "adam")  # the phases of trainer=sweep are the first two of trainer=phased
TRAIN_EACH = """
import json, sys
from olgjax.cli.main import main
sys.exit(max(main(arguments) for arguments in json.loads(sys.argv[1])))
"""


def commands(folder, *more):
    return [command(name, folder / name, *more) for name in TRAINERS]


def start(commands, devices):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    arguments = [sys.executable, "-c", TRAIN_EACH, json.dumps(commands)]
    return subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def finish(*processes, status=0):
    try:
        logs = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [status] * len(processes), logs
    return logs


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    assert [main(arguments) for arguments in commands(folder)] == [0, 0]
    return folder


def assert_same_to_rounding(folder, expected):
    for name in TRAINERS:
        found, wanted = olgjax.load(folder / name), olgjax.load(expected / name)
        assert [row["step"] for row in found.history] == [row["step"] for row in wanted.history]
        residuals = ([row["residual"] for row in each.history] for each in (found, wanted))
        np.testing.assert_allclose(*residuals, rtol=1e-3, atol=1e-6)
        assert found.summary()["ergodic"]["capital"] == pytest.approx(wanted.summary()["ergodic"]["capital"], rel=1e-5)
        points = np.linspace(20, 95, 30)[:, None], np.linspace(0, 50, 40), 1, 3
        np.testing.assert_allclose(found.value(*points), wanted.value(*points), atol=1e-4)
        np.testing.assert_allclose(found.consumption(*points), wanted.consumption(*points), rtol=1e-4)


@pytest.mark.endurance
def test_four_devices_give_the_results_of_one(single, tmp_path):
    (log,) = finish(start(commands(tmp_path), devices=4))
    assert "training on 4 cpu devices" in log
    assert_same_to_rounding(tmp_path, single)


def two_hosts():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    return [["hosts.count=2", f"hosts.coordinator={address}", f"hosts.index={index}"] for index in range(2)]


@pytest.mark.endurance
def test_two_processes_with_different_settings_both_stop(tmp_path):
    runs = [command("sweep", tmp_path / "run", f"seed={seed}", *host) for seed, host in enumerate(two_hosts())]
    logs = finish(*(start([run], devices=1) for run in runs), status=2)
    assert all("The processes have different settings" in log for log in logs)
    assert not list(tmp_path.iterdir())


@pytest.mark.endurance
def test_two_processes_give_the_results_of_one(single, tmp_path):
    for run in commands(tmp_path):
        first, second = finish(*(start([[*run, *host]], devices=1) for host in two_hosts()))
        assert "training on 2 cpu devices" in first
        assert "converged" not in second
    assert_same_to_rounding(tmp_path, single)


GO_ON_ALONE = """
import sys, jax
from olgjax.cli import config, hosts
hosts.join(config.composed("train", ["out=unused", *sys.argv[1:]]))
hosts.require_same({})
hosts.leave()
if hosts.is_first():
    sys.stdin.read()
    print("alone:", jax.jit(jax.numpy.sum)(jax.numpy.arange(4)))
"""


def test_the_first_process_goes_on_after_the_others_have_ended():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    environment = os.environ | {"JAX_PLATFORMS": "cpu"}
    first, second = (
        subprocess.Popen([sys.executable, "-c", GO_ON_ALONE, *host], env=environment, **pipes) for host in two_hosts()
    )
    try:
        finish(second)
        assert "alone: 6" in finish(first)[0]
    finally:
        first.kill()


@pytest.mark.parametrize("fixture", ["agg_solution", "idio_solution"])
def test_the_simulations_code_observes_what_the_problem_defines(fixture, request):
    solution = request.getfixturevalue(fixture)
    problem, operator = equation_of(solution), solution.policy.operator
    chains = sampling.Chains.start(problem, np.random.default_rng(0))
    chains.run(operator, 20.0)
    found = sampling.observe_batch(problem, operator, chains.states)
    wanted = eqx.filter_jit(type(problem).observe)(problem, operator, chains.states)
    assert np.abs(wanted.drift).max() > 0.1
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, atol=2e-5), found, wanted)
