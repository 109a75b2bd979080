"""`save` and `load`: a solution as a self-contained folder."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from olgjax.errors import InputError
from olgjax.solver.solution import Solution, require_solution
from olgjax.storage.archive import read_archive, write_archive
from olgjax.storage.folders import claimed, write_csv, write_json, write_text

SOLUTION = "solution.npz"
RUN_FILES = ("summary.json", SOLUTION, "config.yaml", "history.csv")
# What other commands make of a solution. Beside a new solution they would describe the wrong one.
_DERIVED = ("accuracy.json", "aggregates.csv", "simulation.nc", "report.html", "moments.csv", "moments.nc")
_DERIVED += ("responses.csv", "responses_by_age.csv", "responses.nc")


def save(solution: Solution, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a solution to a folder, which `load` and the command line can open without any other file.

    Raises:
        InputError: if the folder holds a finished run, unless `overwrite=True`.
    """
    require_solution(solution)
    with claimed(folder, RUN_FILES, overwrite=overwrite) as path:
        write_run(path, solution)
    return path


def load(folder: str | os.PathLike[str]) -> Solution:
    """Open a folder that `save` or `olgjax train` wrote."""
    path = Path(folder).expanduser()
    archive = path if path.is_file() else path / SOLUTION
    if not archive.is_file():
        reason = (
            f"has no {SOLUTION}, so it is not a finished run of `olgjax train`" if path.is_dir() else "does not exist"
        )
        raise InputError(f"{path} {reason}. Name the folder that training printed at its end.")
    return read_archive(archive)


def write_run(folder: Path, solution: Solution) -> None:
    """Into a folder that is already claimed. The archive alone is enough for `load`; the rest is for people."""
    replaces = (folder / SOLUTION).exists()
    write_archive(folder / SOLUTION, solution)
    for name in _DERIVED if replaces else ():
        (folder / name).unlink(missing_ok=True)
    write_settings(folder / "config.yaml", solution.economy.settings(), solution.method)
    write_csv(folder / "history.csv", solution.history, ["phase", "step", "seconds"])
    write_json(folder / "summary.json", solution.summary())


def write_settings(path: Path, economy: Mapping[str, Any], others: Mapping[str, Any]) -> None:
    """An economy's settings, as `model_file=` takes them."""
    model = {key: value for key, value in economy.items() if key != "grid"}
    write_text(path, OmegaConf.to_yaml({**others, "grid": economy["grid"], "model": model}))
