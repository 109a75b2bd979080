"""`save` and `load`: a solution as a self-contained folder."""

import os
from pathlib import Path

from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.solver.solution import Solution, require_solution
from olgjax.storage.archive import SOLUTION, read_archive, run_texts, write_archive
from olgjax.storage.checkpoints import remove_checkpoints
from olgjax.storage.files import write_json, write_texts
from olgjax.storage.folders import claimed, has_checkpoints, writing
from olgjax.storage.results import REFORM
from olgjax.storage.staging import restore

RUN_FILES = ("summary.json", SOLUTION, "config.yaml", "history.csv")


def save(solution: Solution, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a solution to a folder, which `load` and the command line can open without any other file.

    Raises:
        InputError: if the folder holds a run, unless `overwrite=True`; or if a file of the user's is in the way.
    """
    require_solution(solution)
    with claimed(folder, RUN_FILES, overwrite=overwrite) as path:
        if has_checkpoints(path) and not overwrite:
            raise InputError(
                f"{path} holds an unfinished run. Choose another folder, or replace it with overwrite=True."
            )
        write_run(path, solution)
        remove_checkpoints(path)
    return path


def load(folder: str | os.PathLike[str]) -> Solution:
    """Open a folder that `save` or `olgjax train` wrote, or that of a reform under aggregate risk."""
    path = user_path("folder", folder)
    restore(path.parent if path.name == SOLUTION else path)
    archive = path if path.is_file() else path / SOLUTION
    if not archive.is_file() and has_checkpoints(path):
        again = f"Repeat the command that began it, with out={path}, or the call, with this folder as its checkpoints."
        raise InputError(f"{path} holds an unfinished run. {again}")
    if not archive.is_file() and (path / REFORM).is_file():
        raise InputError(
            f"{path} holds a reform with no {SOLUTION}: one without aggregate risk, or from an earlier olgjax. Run it "
            "from a trained baseline, with aggregate_risk=true."
        )
    if not archive.is_file():
        lack = f"has no {SOLUTION}, so it is not a finished run of `olgjax train`"
        reason = lack if path.is_dir() else "does not exist"
        raise InputError(f"{path} {reason}. Name the folder that training printed at its end.")
    return read_archive(archive)


def write_run(folder: Path, solution: Solution) -> None:
    """Into a folder that is already claimed. The archive alone is enough for `load`; the rest is for people."""
    with writing(folder, "train") as stage:
        write_archive(stage / SOLUTION, solution)
        write_texts(stage, run_texts(solution.economy.settings(), solution.method, solution.history))
        write_json(stage / "summary.json", solution.summary())
