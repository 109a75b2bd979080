"""Clusters, GPUs, Windows and LaTeX. What a laptop lacks is mocked."""

import errno
import io
import json
import os
import shutil
import subprocess
import sys
import time
import types

import filelock
import jax
import pytest
import submitit

import olgjax
from olgjax.cli import hosts, launchers
from olgjax.cli.main import main
from olgjax.cli.terminal import Terminal
from olgjax.data import memory
from olgjax.engine import devices
from olgjax.numerics import compiling
from olgjax.report.typesetting import Table, latex_table
from olgjax.tuning import forget_if_damaged


@pytest.mark.parametrize(
    ("own", "files", "limit"),
    [
        ("0::/", {"memory.max": 7000}, 7000),
        ("0::/slurm/job_1/step_0", {"slurm/job_1/memory.max": 5000, "slurm/job_1/step_0/memory.max": "max"}, 5000),
        ("5:cpu,cpuacct:/a\n4:memory:/slurm/job_1/step_0", {"memory/slurm/job_1/memory.limit_in_bytes": 3000}, 3000),
        ("4:memory:/docker/abc\n0::/", {"memory/memory.limit_in_bytes": 2000}, 2000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 9000),
        (None, {}, 9000),
    ],
    ids=["container", "SLURM", "SLURM with version 1", "container with version 1", "no limit", "Windows"],
)
def test_memory_is_the_lowest_limit_on_this_process(own, files, limit, tmp_path, monkeypatch):
    for name, content in (files | ({"own": own} if own else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: types.SimpleNamespace(total=9000))
    assert memory.available_bytes() == limit


def test_work_must_fit_on_the_gpu_too(monkeypatch):
    devices.require_memory(3e8, "years")
    gpu = types.SimpleNamespace(device_kind="Mock", memory_stats=lambda: {"bytes_limit": 2e8})
    monkeypatch.setattr(devices, "_mesh", lambda: types.SimpleNamespace(local_devices=[gpu], devices=[gpu], size=1))
    devices.require_memory(1e8, "years")
    with pytest.raises(olgjax.InputError, match=r"0\.3 GB .* 1 Mock device, 0\.2 GB\. Lower years"):
        devices.require_memory(3e8, "years")


def test_openblas_gets_one_thread_even_if_numpy_came_first():
    script = """
import json, numpy, olgjax, threadpoolctl
threadpoolctl.threadpool_limits(2)
olgjax.tune_process(cache=False)
import scipy.linalg
print(json.dumps(threadpoolctl.ThreadpoolController().select(internal_api="openblas").info()))
"""
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    pools = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    if not pools:
        pytest.skip("this NumPy does not use OpenBLAS")
    assert {pool["num_threads"] for pool in pools} == {1}


@pytest.mark.parametrize(
    ("action", "error", "stays"),
    [
        ("reading", filelock.Timeout(".lockfile"), True),
        ("writing", filelock.Timeout(".lockfile"), True),
        ("reading", NotImplementedError("FileSystem does not appear to support flock"), True),
        ("reading", OSError(errno.ENOLCK, "No locks available"), True),
        ("reading", ValueError("incomplete or truncated stream"), False),
        ("writing", OSError(errno.ENOSPC, "No space left on device"), False),
    ],
)
def test_compiled_code_is_removed_only_if_it_is_damaged(action, error, stays, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    entry, other = tmp_path / "jit_step-1a-cache", tmp_path / "jit_score-2b-cache"
    entry.touch()
    other.touch()
    warning = f"Error {action} persistent compilation cache entry for 'jit_step': {type(error).__name__}: {error}"
    assert forget_if_damaged(warning)
    assert (entry.exists(), other.exists()) == (stays, True)


def test_a_pipe_that_windows_has_closed_does_not_end_the_work(tmp_path, monkeypatch):
    class Closed(io.FileIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed(tmp_path / "pipe", "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["--help"]) == 0


def srun(by_host, place, **more):
    step = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 3, "SLURM_STEP_TASKS_PER_NODE": by_host}
    return step | {"SLURM_LOCALID": place} | more


def mpirun(on_host, place):
    world = {"SIZE": 4, "RANK": 3, "LOCAL_SIZE": on_host, "LOCAL_RANK": place}
    return {f"OMPI_COMM_WORLD_{name}": value for name, value in world.items()}


@pytest.fixture
def join(monkeypatch):
    """Returns what JAX is asked for, in this environment. Nothing connects."""

    def joined(environment, count=4, coordinator="127.0.0.1:29500"):
        asked = []

        def initialize(address, *rest, **_):
            if address is None:
                raise ValueError("coordinator_address should be defined.")
            asked.extend(rest)

        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", {name: str(value) for name, value in environment.items()})
            patch.setattr(jax.distributed, "initialize", initialize)
            hosts.join({"hosts": {"count": count, "index": None, "coordinator": coordinator}, "out": "run"})
        return asked

    return joined


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (srun("1(x4)", 0, CUDA_VISIBLE_DEVICES="0,1,2,3"), []),  # an empty list restricts nothing
        (srun("2(x2)", 1, CUDA_VISIBLE_DEVICES="4,5,6,7"), [2, 3]),
        (srun("4", 3, CUDA_VISIBLE_DEVICES="0,1,2,3"), [3]),
        (srun("4", 3, CUDA_VISIBLE_DEVICES="3"), []),
        (srun("2(x2)", 1, CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_PER_TASK=2), []),
        (srun("1(x4)", 0, JAX_LOCAL_DEVICE_IDS="1"), None),
        (mpirun(1, 0), []),
        (mpirun(2, 1), [1]),
    ],
)
def test_processes_share_out_the_gpus_of_their_host(environment, gpus, join):
    assert join(environment) == [4, 3, gpus]


def test_open_mpi_5_is_told_what_it_lacks(join):
    with pytest.raises(olgjax.InputError, match=r"^Give each process hosts\.coordinator: .* not under Open MPI 5"):
        join(mpirun(1, 0), coordinator=None)
    with pytest.raises(olgjax.InputError, match=r"hosts\.count is 2, but 4 processes were started"):
        join(mpirun(1, 0), count=2)


def test_a_grid_is_not_submitted_again_while_slurm_has_its_jobs(tmp_path, monkeypatch, capsys):
    home = tmp_path / "launcher" / ".submitit"
    states = {"71_0": "OUT_OF_MEMORY", "71_1": "RUNNING", "71_2": "PENDING", "71_3": "UNKNOWN"}
    for name in ("71/71_submission.sh", *(f"{job}/{job}_submitted.pkl" for job in states)):
        (home / name).parent.mkdir(parents=True)
        (home / name).touch()
    monkeypatch.setattr(submitit.SlurmJob.watcher, "get_state", lambda job, mode: states[job])
    assert main(["steady", "-m", "grid=small", f"out={tmp_path}", "interest_rate_guess=0.02,0.03"]) == 2
    assert "still queued or running: 71_1 71_2." in capsys.readouterr().err


def test_slurm_jobs_that_ask_for_no_gpu_are_pointed_out(tmp_path, monkeypatch, recwarn):
    (tmp_path / "jax_plugins").mkdir()  # as the CUDA extras install it
    monkeypatch.syspath_prepend(tmp_path)
    launchers.Launcher(["hydra/launcher=submitit_slurm", "hydra.launcher.gpus_per_node=1"], tmp_path)
    assert not [each for each in recwarn if each.category is olgjax.OlgjaxWarning]
    with pytest.warns(olgjax.OlgjaxWarning, match="gpus_per_node=1"):
        launchers.Launcher(["hydra/launcher=submitit_slurm"], tmp_path)


@pytest.mark.parametrize("visible", [None, "2,3"])
def test_local_jobs_see_the_gpus_that_the_command_sees(visible, tmp_path, monkeypatch):
    def work(_):
        (tmp_path / "seen").write_text(json.dumps(os.environ.get("CUDA_VISIBLE_DEVICES")))

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    launchers.Launcher(["hydra/launcher=submitit_local"], tmp_path / "logs").run(work, 1, Terminal())
    assert json.loads((tmp_path / "seen").read_text()) == visible


def test_a_killed_job_does_not_end_the_wait_for_the_others(tmp_path, monkeypatch):
    def work(number):
        if number == 0:
            os._exit(9)
        for _ in range(1200):  # it ends only once the launcher has given up on the first
            if (tmp_path / "given up").exists():
                return (tmp_path / "ended").touch()
            time.sleep(0.1)

    class Listening(Terminal):
        def say(self, text):
            if text.startswith("waiting for the other jobs"):
                with pytest.raises(olgjax.InputError, match="still queued or running"):
                    launchers.Launcher([], tmp_path / "logs")
                (tmp_path / "given up").touch()

    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    launchers.Launcher(["hydra/launcher=submitit_local"], tmp_path / "logs").run(work, 2, Listening())
    assert (tmp_path / "ended").exists()
    launchers.Launcher([], tmp_path / "logs")


FOREIGN = Table("run", "日本", ["Name"], [["Жα 日本 😀"], ["Co\u0302te, Łęk, Þór"]])


def test_a_table_with_other_scripts_says_what_it_needs():
    assert "LuaLaTeX or XeLaTeX, with fontspec" in latex_table(FOREIGN)
    assert latex_table(Table("run", "Run", ["Name"], [["plain"]])).startswith("% Run.\n\\begin{tabular}")


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_pdflatex_compiles_a_table_with_other_scripts(tmp_path):
    (tmp_path / "run.tex").write_text(latex_table(FOREIGN), encoding="utf-8")
    packages = r"\usepackage[T1]{fontenc}\usepackage{booktabs}"
    document = rf"\documentclass{{article}}{packages}\begin{{document}}\input{{run}}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-2000:]
    assert "U+0416 needs LuaLaTeX" in log
    assert "U+00F4" not in log


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_compiled_code_is_dropped_only_when_mappings_run_short(monkeypatch):
    economy, cleared = olgjax.economy("agg", grid="small"), []
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    for share, calls in ((1, 0), (0, 1)):
        monkeypatch.setattr(compiling, "_FULL", share)
        olgjax.steady_state(economy)
        assert len(cleared) == calls
