"""Hydra's launchers, and what those of submitit leave undone: waiting for every job, and showing jobs the GPUs."""

import contextlib
import importlib.util
import os
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
import psutil

from olgjax.cli.config import hydra_with
from olgjax.cli.overrides import in_hydras_grammar, uninterpolated
from olgjax.cli.terminal import Terminal
from olgjax.errors import InputError
from olgjax.notes import warn

_QUIET = ("hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null", "hydra.sweep.subdir=.")


class Launcher:
    """The one that the `hydra` arguments of a grid choose. It keeps its logs in the folder `logs`."""

    def __init__(self, arguments: Sequence[str], logs: Path) -> None:
        """Raises an `InputError` if the arguments are wrong, or if jobs of an earlier launch have not ended."""
        self._arguments, self._logs = arguments, logs
        self._environment = _job_environment(arguments, _launcher_name(arguments))
        if jobs := _live_jobs(logs):
            raise InputError(
                f"Jobs of this grid are still queued or running: {' '.join(jobs)}. Wait for them or cancel them, and "
                "then repeat the command."
            )

    def run(self, work: Callable[[int], None], count: int, terminal: Terminal) -> None:
        """`work(0)` to `work(count - 1)`, each as a job. Returns once all have ended, however they did."""
        environment = self._environment

        @hydra.main(version_base="1.3")
        def task(config: Any) -> None:
            for name, value in environment.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
            work(config.job)

        logs = in_hydras_grammar(uninterpolated(str(self._logs)))
        own = ["--multirun", f"+job=range({count})", f"hydra.sweep.dir={logs}", "hydra.job.name=olgjax", *_QUIET]
        os.environ["HYDRA_FULL_ERROR"] = "1"  # so that Hydra raises, and does not print a traceback and exit
        before, sys.argv = sys.argv, ["olgjax", *own, *self._arguments]
        try:
            task()
        except Exception as error:  # Hydra gives up at the first job that was killed
            terminal.say(f"error: {' '.join(str(error).splitlines()[:2])}")
            self._wait(terminal)
        finally:
            sys.argv = before

    def _wait(self, terminal: Terminal) -> None:
        if jobs := _live_jobs(self._logs):
            terminal.say(f"waiting for the other jobs: {' '.join(jobs)}")
        while _live_jobs(self._logs):
            time.sleep(1)


def _launcher_name(arguments: Sequence[str]) -> str:
    if not arguments:
        return "basic"
    wanted = any(re.match(r"\+*hydra/launcher=submitit", argument) for argument in arguments)
    if wanted and importlib.util.find_spec("submitit") is None:
        raise InputError('This launcher needs the extra `slurm`, as in pip install ".[slurm]".')
    with hydra_with({}):
        return hydra.compose(overrides=list(arguments), return_hydra_config=True).hydra.launcher._target_


def _job_environment(arguments: Sequence[str], launcher: str) -> Mapping[str, str | None]:
    """The variables that each job sets, or with None removes, before it loads JAX."""
    asks_for_gpus = any(re.search(r"gpu|gres|CUDA_VISIBLE_DEVICES", argument) for argument in arguments)
    if launcher.endswith("SlurmLauncher") and not asks_for_gpus and importlib.util.find_spec("jax_plugins"):
        warn("These jobs ask for no GPU, and so will get none. For one each, add hydra.launcher.gpus_per_node=1.")
    if not launcher.endswith("LocalLauncher"):
        return {}
    # Its jobs run side by side, so none may take most of a GPU's memory at the start, as JAX does by default.
    sharing = {"XLA_PYTHON_CLIENT_PREALLOCATE": os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "false")}
    return sharing if asks_for_gpus else {**sharing, "CUDA_VISIBLE_DEVICES": os.environ.get("CUDA_VISIBLE_DEVICES")}


def _live_jobs(logs: Path) -> list[str]:
    """The ids of submitit's jobs that are queued or running. Each has a folder, and a result there once it ends."""
    home = logs / ".submitit"
    submitted = sorted(path.parent.name for path in home.glob("*/*_submitted.pkl"))
    unended = [job for job in submitted if not any((home / job).glob("*_result.pkl"))]
    on_slurm = [job for job in unended if any((home / job.partition("_")[0]).glob("*_submission.sh"))]
    return _live_on_slurm(home, on_slurm) + [job for job in unended if job not in on_slurm and _lives_here(job)]


def _live_on_slurm(home: Path, ids: list[str]) -> list[str]:
    if not ids or importlib.util.find_spec("submitit") is None:
        return []
    from submitit import SlurmJob

    jobs = [SlurmJob(home / "%j", job) for job in ids]  # all are made first, so that one call of sacct serves them all
    return [job.job_id for job in jobs if not job.done() and job.state != "UNKNOWN"]


def _lives_here(job: str) -> bool:
    """A local job's id is that of its process, which another may have taken since."""
    with contextlib.suppress(psutil.Error, ValueError):
        return "submitit.local" in " ".join(psutil.Process(int(job)).cmdline())
    return False
