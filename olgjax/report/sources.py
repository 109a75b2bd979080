"""What a report is drawn from: a result in memory, or whatever files a run's folder holds."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from xarray import Dataset

from olgjax.analysis.choosing.optimising import Optimum
from olgjax.data import checks, paper
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.olg.names import AGGREGATES, INEQUALITY
from olgjax.solver.economies import with_origin
from olgjax.solver.solution import Solution, fingerprint
from olgjax.solver.steady import BEFORE_TIME_0, SteadyState
from olgjax.solver.steady_figures import AGE_GROUPS
from olgjax.storage.files import parsed_settings, read_json, reading, versions
from olgjax.storage.jobs import settings_file
from olgjax.storage.results import (
    COMPARISON,
    EXPOSURE,
    MOMENTS,
    REFORM,
    RESPONSES,
    SIMULATION,
    TRANSITION,
    read_result,
    reform_summary,
    transition_summary,
)
from olgjax.storage.runs import SOLUTION, load
from olgjax.storage.staging import restore
from olgjax.storage.steady import solved_again

_SERIES = ("capital", "output", "consumption", "interest_rate", "wage", "pension")
_RECORDS = (*AGGREGATES, *INEQUALITY, "wealth_by_age", "consumption_by_age")  # those that every format has
_SUMMARY, _ACCURACY = "summary.json", "accuracy.json"
_PARTS = ("solution", "steady", "paths", "responses", "cycle", "reform", "transition", "exposure", "comparison")


class WealthData(NamedTuple):
    """Shares of wealth by age group, to show beside the model's."""

    shares: tuple[float, ...]
    label: str
    credit: str


_UNITED_STATES = WealthData(
    paper.WEALTH_SHARES["data"],
    "United States, 2015",
    "The data are the Federal Reserve's for the United States in 2015, as given by Achdou, Brumm and Frank.",
)


@dataclasses.dataclass(frozen=True)
class Run:
    """The parts that a run has. `summary` and `accuracy` are laid out like their JSON files, and may be empty."""

    folder: Path | None = None
    solution: Solution | None = None
    steady: SteadyState | None = None
    paths: Dataset | None = None
    summary: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    accuracy: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    responses: Dataset | None = None
    cycle: Dataset | None = None
    reform: Dataset | None = None
    transition: Dataset | None = None
    exposure: Dataset | None = None
    comparison: Dataset | None = None
    wealth_data: WealthData = _UNITED_STATES

    def beside(self, wealth_shares: object, source: object) -> "Run":
        """With the user's own data on wealth by age group, if any."""
        if wealth_shares is None:
            if source is not None:
                raise InputError("source names where wealth_shares come from. Give wealth_shares too.")
            return self
        shares = checks.listed(checks.number(-1, 1, hint="Write 24% as 0.24."))("wealth_shares", wealth_shares)
        if len(shares) != len(AGE_GROUPS) + 1 or abs(sum(shares) - 1) > 0.02:
            wanted = "four shares that sum to 1: held under 40, at 40 to 54, at 55 to 69, and at 70 and over"
            checks.refuse("wealth_shares", shares, wanted)
        label = checks.optional(checks.text)("source", source) or "Your data"
        return dataclasses.replace(self, wealth_data=WealthData(tuple(shares), label, f"Source of the data: {label}."))

    @property
    def notes(self) -> list[str]:
        """Of all its parts."""
        datasets = [part for part in (self.paths, self.responses, self.cycle, self.exposure) if part is not None]
        found = [self.summary.get("notes"), self.accuracy.get("notes")]
        found += [json.loads(part.attrs.get("notes", "[]")) for part in datasets]
        return [str(note) for notes in found if isinstance(notes, list) for note in notes]

    @property
    def status(self) -> str | None:
        """`converged`, why not, or None if no part records it. Any part's failure is the run's."""
        recorded = [self.summary.get("status"), self.accuracy.get("status")]
        if self.paths is not None:
            recorded += [self.paths.attrs.get(name) for name in ("solution_status", "status")]
        recorded += [
            part.attrs.get("status") for part in (self.responses, self.cycle, self.exposure) if part is not None
        ]
        known = [str(status) for status in recorded if status is not None]
        return next((status for status in known if status != "converged"), known[0] if known else None)

    @property
    def parts(self) -> list[str]:
        """The names of those that it has."""
        found = [name for name in _PARTS if getattr(self, name) is not None]
        found += ["calendar"] * (self.solution is not None and self.solution.policy.timeline is not None)
        found += ["optimum"] * (self.reform is not None and "search" in self.reform.attrs)
        return found + ["accuracy"] * bool(self.accuracy) + ["targets"] * ("targets" in self.summary)

    @property
    def failed(self) -> bool:
        return self.status not in (None, "converged")


def read_run(result: Any) -> Run:
    result = result.reform if isinstance(result, Optimum) else result
    match getattr(result, "attrs", {}).get("kind"):
        case "comparison":
            summary = {"status": result.status, "notes": json.loads(result.notes), "versions": versions()}
            return Run(summary=summary, comparison=result)
        case "reform":
            return Run(summary={**reform_summary(result), "versions": versions()}, reform=result)
        case "transition":
            return Run(summary={**transition_summary(result), "versions": versions()}, transition=result)
        case "impulse":
            return Run(responses=result)
        case "moments":
            return Run(cycle=result)
        case "exposure":
            return Run(exposure=result)
    if isinstance(result, Solution):
        return Run(solution=result, steady=result.steady_state, summary={**result.summary(), "versions": versions()})
    if isinstance(result, SteadyState):
        if np.ndim(result.gap):
            raise InputError("A report shows one steady state, and this is a batch of them. Solve one on its own.")
        summary = {"status": result.status, "steady_state": result.summary(), "notes": result.notes}
        return Run(steady=result, summary=summary | {"versions": versions()})
    if isinstance(result, str | os.PathLike):
        return _read_folder(user_path("result", result))
    raise InputError(
        "A report needs a solution, a steady state, the result of a transition, reform, compare, optimise, impulse, "
        f"moments or exposure, or a run's folder, not {type(result).__name__}."
    )


def lookup(content: Any, key: str) -> Any:
    """The entry under a dotted key, or None."""
    for part in key.split("."):
        content = content.get(part) if isinstance(content, Mapping) else None
    return content


def number(content: Any, key: str) -> float:
    """The number under a dotted key, or NaN."""
    value = lookup(content, key)
    return float(value) if isinstance(value, int | float) else math.nan


def _read_folder(folder: Path) -> Run:
    restore(folder)
    if not folder.is_dir():
        reason = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {reason}. Name the folder that a command printed at its end.")
    if (folder / TRANSITION).is_file():
        return dataclasses.replace(read_run(read_result(folder / TRANSITION, *_RECORDS)), folder=folder)
    if (folder / COMPARISON).is_file():
        return dataclasses.replace(read_run(read_result(folder / COMPARISON, "first_choice")), folder=folder)
    has = {name for name in (REFORM, SOLUTION, _SUMMARY, SIMULATION, _ACCURACY, RESPONSES) if (folder / name).is_file()}
    if not has:
        raise InputError(
            f"{folder} holds no finished run: it has no {SOLUTION}, {_SUMMARY}, {SIMULATION} or {_ACCURACY}. "
            "Name the folder that a command printed at its end."
        )
    accuracy = read_json(folder / _ACCURACY, "residual") if _ACCURACY in has else {}
    summary = read_json(folder / _SUMMARY, "status") if _SUMMARY in has and REFORM not in has else {}
    paths = read_result(folder / SIMULATION, "state", "wealth_by_age", *_SERIES) if SIMULATION in has else None
    responses = read_result(folder / RESPONSES, *_RECORDS) if RESPONSES in has else None
    cycle = read_result(folder / MOMENTS, "autocorrelation") if (folder / MOMENTS).is_file() else None
    exposure = read_result(folder / EXPOSURE, "consumption_volatility") if (folder / EXPOSURE).is_file() else None
    if REFORM in has:
        reform = read_run(read_result(folder / REFORM, "population", *_RECORDS))
        added = {"paths": paths, "accuracy": accuracy, "responses": responses, "cycle": cycle, "exposure": exposure}
        return dataclasses.replace(reform, folder=folder, **added)
    if SOLUTION in has:
        solution = load(folder)
        if paths is not None and paths.attrs.get("solution") != fingerprint(solution):
            paths = None  # a simulation of some other run
        if responses is not None and responses.attrs.get("solution") != fingerprint(solution):
            responses = cycle = exposure = None
        if accuracy.get("solution") not in (None, fingerprint(solution)):
            accuracy = {}
        summary |= solution.summary()
        return Run(
            folder, solution, solution.steady_state, paths, summary, accuracy, responses, cycle, exposure=exposure
        )
    steady = _solve_again(folder, summary) if _SUMMARY in has else None
    return Run(folder, None, steady, paths, summary, accuracy, responses, cycle, exposure=exposure)


def _solve_again(folder: Path, summary: Mapping[str, Any]) -> SteadyState:
    path = settings_file(folder)
    if path is None:
        raise InputError(f"{folder} has a {_SUMMARY} but no config.yaml or model.yaml. Copy the whole run, or redo it.")
    with reading(path, "Redo the run that wrote it.", "damaged, or has no `model:` section"):
        settings = parsed_settings(path.read_text(encoding="utf-8-sig"))
        try:
            steady = solved_again(settings, number(summary, "steady_state.interest_rate"))
        except InputError as error:
            raise InputError(f"In {path}: {error}") from None
    notes = tuple(note for note in Run(summary=summary).notes if note != BEFORE_TIME_0)
    origin = {"top_is_set": summary.get("wealth_max_was_set") is not False, "notes": notes}
    return dataclasses.replace(steady, economy=with_origin(steady.economy, **origin))
