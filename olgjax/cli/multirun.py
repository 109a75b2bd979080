"""`--multirun`: a command for each combination of settings, through Hydra's launchers.

Hydra sweeps over the jobs' numbers alone. Each job composes its settings as a single run does, and records how it ended
instead of raising, since an error would end Hydra's other jobs.
"""

import dataclasses
import functools
import re
import traceback
from collections.abc import Sequence
from pathlib import Path

from olgjax.cli.calls import Call
from olgjax.cli.config import composed
from olgjax.cli.grids import Planned, as_overrides, baseline_overrides, plan
from olgjax.cli.launchers import Launcher
from olgjax.cli.overrides import split_overrides
from olgjax.cli.running import Outcome, attempt, execute
from olgjax.cli.terminal import Terminal
from olgjax.errors import BAD_INPUT, FAILED, NOT_CONVERGED, InputError
from olgjax.storage.folders import claimed
from olgjax.storage.jobs import digest, read_job, write_job

_HYDRA_FOLDER = "launcher"  # its logs


def run_grid(command: str, arguments: Sequence[str], terminal: Terminal) -> int:
    """Returns the exit status: 1 if a job failed, or else 2 if one had bad input, or else 3 if one did not converge."""
    if command in ("life_table", "gather", "compare"):
        raise InputError(f"`olgjax {command}` takes no --multirun.")
    launching = [argument for argument in arguments if re.match(r"\+*hydra[./]", argument)]
    settings = dict(split_overrides([argument for argument in arguments if argument not in launching]))
    shared = [(key, settings.pop(key)) for key in ("out", "overwrite") if key in settings]
    config = composed(command, as_overrides(shared))
    folder = Call(command, config, terminal).out()
    launcher = Launcher(launching, folder / _HYDRA_FOLDER)
    runs = plan(command, settings, folder, overwrite=config["overwrite"])
    waiting = [run for run in runs if run.needed]
    with claimed(folder / _HYDRA_FOLDER, (), overwrite=True):
        terminal.say(f"{len(waiting)} of {len(runs)} runs to do, in {folder}")
        try:
            for run in waiting:
                _record(run, None, None)
            if waiting:
                launcher.run(lambda number: _run_job(waiting[number]), len(waiting), terminal)
        except KeyboardInterrupt as interruption:
            interruption.__notes__ = [f"The same command with out={folder} resumes the grid."]
            raise
    gathered = attempt(lambda: execute("gather", [f"run={folder}"], terminal), terminal)
    statuses = [_exit_status(run) for run in runs]
    if failed := [status for status in statuses if status not in (0, NOT_CONVERGED)]:
        again = f"Once the cause is mended, the same command with out={folder} runs them again."
        again += " To drop one from the table, delete its folder."
        terminal.say(f"error: {len(failed)} of {len(runs)} runs did not finish. {again}")
        return BAD_INPUT if set(failed) == {BAD_INPUT} else FAILED
    return gathered.status or (NOT_CONVERGED if NOT_CONVERGED in statuses else 0)


def _exit_status(run: Planned) -> int | None:
    """None if its job was killed, or never began."""
    for job in map(read_job, (run.folder, _beside_the_logs(run))):
        if job and (job.launch == run.job.launch or not run.needed):
            return job.exit_status
    return None


def _beside_the_logs(run: Planned) -> Path:
    return run.folder.parent / _HYDRA_FOLDER / run.folder.name


def _run_job(run: Planned) -> None:
    overrides = as_overrides((run.job.settings | {"out": run.folder, "overwrite": str(run.replaces).lower()}).items())
    baseline = None if run.job.baseline is None else baseline_overrides(run.job.settings, run.job.baseline)
    with Terminal() as terminal:
        terminal.say(f"--- {run.folder}")
        try:
            outcome = attempt(functools.partial(execute, run.job.command, overrides, terminal, baseline), terminal)
        except Exception as error:
            terminal.say(traceback.format_exc())
            outcome = Outcome(FAILED, f"{type(error).__name__}: {error}")
    _record(run, *outcome)


def _record(run: Planned, exit_status: int | None, message: str | None) -> None:
    """A result that is still there keeps its record until another takes its place."""
    job, before = dataclasses.replace(run.job, exit_status=exit_status, message=message), read_job(run.folder)
    if job.finished or not digest(run.folder) or (before and not before.finished):
        write_job(run.folder, job)
    elif exit_status is not None:
        write_job(_beside_the_logs(run), job)
