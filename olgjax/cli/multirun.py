"""`--multirun`: a command for each combination of settings, through Hydra's launchers.

Hydra sweeps over the jobs' numbers alone. Each job composes its settings as a single run does, and records how it ended
instead of raising, since an error would end Hydra's other jobs.
"""

import dataclasses
import functools
import importlib.util
import re
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra

from olgjax.cli.config import composed, split_override
from olgjax.cli.grids import Planned, as_overrides, plan
from olgjax.cli.outputs import named_folder
from olgjax.cli.running import Outcome, attempt, execute
from olgjax.cli.terminal import Terminal
from olgjax.errors import FAILED, NOT_CONVERGED, InputError
from olgjax.storage.folders import claimed
from olgjax.storage.jobs import digest, read_job, write_job

_HYDRA_FOLDER = "launcher"  # its logs
_QUIET = ("hydra/job_logging=none", "hydra/hydra_logging=none", "hydra.output_subdir=null", "hydra.sweep.subdir=.")


def run_grid(command: str, arguments: Sequence[str], terminal: Terminal) -> int:
    """Returns the exit status: 1 if a job failed, or else 3 if one did not converge."""
    if command in ("life_table", "gather"):
        raise InputError(f"`olgjax {command}` takes no --multirun.")
    launching = [argument for argument in arguments if re.match(r"\+*hydra[./]", argument)]
    _require_launcher(launching)
    settings = dict(split_override(argument) for argument in arguments if argument not in launching)
    shared = [(key, settings.pop(key)) for key in ("out", "overwrite") if key in settings]
    config = composed(command, as_overrides(shared))
    folder = named_folder(config, command)
    runs = plan(command, settings, folder, overwrite=config["overwrite"])
    waiting = [run for run in runs if run.needed]
    with claimed(folder / _HYDRA_FOLDER, (), overwrite=True) as logs:
        terminal.say(f"{len(waiting)} of {len(runs)} runs to do, in {folder}")
        try:
            _launch(waiting, launching, logs)
        except KeyboardInterrupt as interruption:
            interruption.__notes__ = [f"The same command with out={folder} resumes the grid."]
            raise
    attempt(lambda: execute("gather", [f"run={folder}"], terminal), terminal)
    statuses = [_exit_status(run) for run in runs]
    if failed := sum(status not in (0, NOT_CONVERGED) for status in statuses):
        again = f"Once the cause is mended, the same command with out={folder} runs them again."
        again += " To drop one from the table, delete its folder."
        terminal.say(f"error: {failed} of {len(runs)} runs did not finish. {again}")
        return FAILED
    return NOT_CONVERGED if NOT_CONVERGED in statuses else 0


def _exit_status(run: Planned) -> int | None:
    job = read_job(run.folder)
    return job.exit_status if job and (job.launch == run.job.launch or not run.needed) else None


def _require_launcher(launching: list[str]) -> None:
    wanted = any(re.match(r"\+*hydra/launcher=submitit", argument) for argument in launching)
    if wanted and importlib.util.find_spec("submitit") is None:
        raise InputError('This launcher needs the extra `slurm`, as in pip install ".[slurm]".')


def _launch(runs: list[Planned], launching: list[str], logs: Path) -> None:
    @hydra.main(version_base="1.3")
    def task(config: Any) -> None:
        _run_job(runs[config.job])

    if not runs:
        return
    for run in runs:
        _record(run, None, None)
    quoted = str(logs).replace("${", r"\${").replace("'", r"\'")
    own = ["--multirun", f"+job=range({len(runs)})", f"hydra.sweep.dir='{quoted}'", "hydra.job.name=olgjax", *_QUIET]
    before, sys.argv = sys.argv, ["olgjax", *own, *launching]
    try:
        task()
    except SystemExit:  # Hydra has said why, and the jobs that ended have said how
        pass
    finally:
        sys.argv = before


def _run_job(run: Planned) -> None:
    overrides = as_overrides((run.job.settings | {"out": run.folder, "overwrite": str(run.replaces).lower()}).items())
    with Terminal() as terminal:
        terminal.say(f"--- {run.folder}")
        try:
            outcome = attempt(functools.partial(execute, run.job.command, overrides, terminal), terminal)
        except Exception as error:
            terminal.say(traceback.format_exc())
            outcome = Outcome(FAILED, f"{type(error).__name__}: {error}")
    _record(run, *outcome)


def _record(run: Planned, exit_status: int | None, message: str | None) -> None:
    """A result that is still there keeps its record until another takes its place."""
    job, before = dataclasses.replace(run.job, exit_status=exit_status, message=message), read_job(run.folder)
    if job.finished or not digest(run.folder) or (before and not before.finished):
        write_job(run.folder, job)
