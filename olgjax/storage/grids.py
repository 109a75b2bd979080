"""A folder of runs as one table."""

import contextlib
import dataclasses
import functools
import math
from pathlib import Path
from typing import Any

import yaml

from olgjax.data.later_keys import deciding
from olgjax.errors import InputError
from olgjax.storage.files import flattened, read_json, reading
from olgjax.storage.folders import has_checkpoints
from olgjax.storage.jobs import JOB, SUMMARIES, Job, read_job, settings_file
from olgjax.storage.results import simulated_summary
from olgjax.storage.staging import restore

_NOT_RESULTS = ("format_version", "versions", "settings", "status", "change", "notes")
_POPULATION = "model.demography."
_ABOUT_WORK = ("model.pension.retirement_age", _POPULATION)
_OTHER_POPULATION = (
    "The runs' populations differ in size, and so their totals do. Compare prices, ratios and figures per household."
)
_RESCALED = (
    "Its labour was scaled to 1 on its own, so its levels cannot be compared with the other runs'. Vary a key "
    "of one model in a --multirun, or give them one model.income.labour_scale."
)


@dataclasses.dataclass(frozen=True)
class Gathered:
    """One row for each run: `run`, the settings that vary, `status`, `message`, `notes`, and its summary's numbers."""

    rows: list[dict[str, Any]]
    varied: list[str]
    notes: dict[str, list[str]] = dataclasses.field(default_factory=dict)  # by run


@dataclasses.dataclass
class _Run:
    name: str
    job: Job | None = None
    saved: dict[str, Any] = dataclasses.field(default_factory=dict)  # its settings, spelt out
    outcome: dict[str, Any] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)

    @functools.cached_property
    def asked(self) -> dict[str, Any]:
        if self.job is None:
            return {"started": "by hand"}
        versions = {f"version_of_{key}": found for key, found in self.job.inputs.items()}
        return {"started": "by a grid", **{key: _typed(text) for key, text in self.job.settings.items()}, **versions}

    @property
    def columns(self) -> dict[str, Any]:
        return {"status": None, "message": None, "notes": " | ".join(self.notes) or None} | self.outcome

    def setting(self, key: str) -> Any:
        spelt_out = (key, f"{key}.name", f"model.{key.removeprefix('change.')}")
        return self.asked.get(key, next((self.saved[name] for name in spelt_out if name in self.saved), "default"))


def gather_runs(folder: Path) -> Gathered:
    """Of the folders directly inside. One that cannot be read gets a row that says so."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds the runs.")
    for run in folder.iterdir():
        restore(run)
    runs = [
        _read_run(run)
        for run in sorted(folder.iterdir())
        if run.is_dir() and (has_checkpoints(run) or any((run / name).is_file() for name in (JOB, *SUMMARIES)))
    ]
    if not runs:
        raise InputError(f"{folder} has no runs in folders of their own. Name the out= of a --multirun.")
    varied = _varied([run for run in runs if run.job or run.saved])
    _note_incomparable_levels(runs)
    rows = [
        {"run": run.name, **{key: run.setting(key) if run.job or run.saved else None for key in varied}, **run.columns}
        for run in runs
    ]
    rows.sort(key=lambda row: [(0, row[key]) if is_number(row[key]) else (1, str(row[key])) for key in varied])
    return Gathered(rows, varied, {run.name: run.notes for run in runs})


def _note_incomparable_levels(runs: list[_Run]) -> None:
    """Economies that were each made anew all have one unit of labour, whatever they change about work."""

    def note(text: str, runs: list[_Run], about: str | tuple[str, ...]) -> None:
        if len({str([item for item in run.saved.items() if item[0].startswith(about)]) for run in runs}) > 1:
            for run in runs:
                run.notes.append(text)

    saved = [run for run in runs if run.saved]
    rescaled = [run for run in saved if math.isclose(run.outcome.get("steady_state.labour", 0), 1, rel_tol=1e-9)]
    note(_RESCALED, rescaled, _ABOUT_WORK)
    note(_OTHER_POPULATION, saved, _POPULATION)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _varied(runs: list[_Run]) -> list[str]:
    """Among the settings that a grid was given or, without a grid, among them all."""
    jobs = [run.job for run in runs if run.job]
    keys = dict.fromkeys(key for run in runs for key in (run.asked if jobs else run.saved))

    def variants(*keys: str) -> int:
        return len({str([run.setting(key) for key in keys]) for run in runs})

    def differs(key: str) -> bool:
        if (path := key.removeprefix("version_of_")) != key:  # a file's version counts where its name does not tell
            return variants(path, key) > variants(path)
        return variants(key) > 1

    return [key for key in keys if differs(key) or any(key in job.varied for job in jobs)]


def _read_run(folder: Path) -> _Run:
    run = _Run(folder.name)
    try:
        run.job = read_job(folder)
        run.saved = _saved_settings(folder)
        run.outcome, run.notes = _outcome(folder, run.job)
    except InputError as error:
        run.outcome = {"status": "unreadable", "message": str(error)}
    return run


def _outcome(folder: Path, job: Job | None) -> tuple[dict[str, Any], list[str]]:
    """Its columns, and its notes."""
    if (job is None and has_checkpoints(folder)) or (job and job.exit_status is None):
        return {"status": "unfinished"}, []
    if job and not job.finished:
        return {"status": "failed", "message": job.message}, []
    summary = next((read_json(folder / name, key) for name, key in SUMMARIES.items() if (folder / name).is_file()), {})
    summary = summary or simulated_summary(folder)
    status = str(summary.get("status", (job and job.message) or "converged"))
    results = flattened({key: value for key, value in summary.items() if key not in _NOT_RESULTS})
    described = {"status": "converged"} if status == "converged" else {"status": "not converged", "message": status}
    notes = summary.get("notes") or []
    notes = [str(note) for note in notes] if isinstance(notes, list) else [str(notes)]
    return described | {key: value for key, value in results.items() if is_number(value)}, notes


def _saved_settings(folder: Path) -> dict[str, Any]:
    if (path := settings_file(folder)) is None:
        return {}
    with reading(path, "Redo the run that wrote it.", "damaged"):
        content = yaml.safe_load(path.read_bytes())
    saved = flattened(deciding(content)) if isinstance(content, dict) else {}
    return {key: value for key, value in saved.items() if len(str(value)) < 80}


def _typed(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError, TypeError):
            return kind(text)
    return text
