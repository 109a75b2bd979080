"""Planning a grid: the combinations of its settings, the folder of each, and which are still to do."""

import contextlib
import dataclasses
import hashlib
import itertools
import math
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path

from olgjax.cli.config import composed
from olgjax.cli.overrides import named_path, swept_values
from olgjax.data import presets
from olgjax.data.economies import checked_economy
from olgjax.data.timetables import separated
from olgjax.errors import InputError
from olgjax.notes import unnoted
from olgjax.storage.folders import has_checkpoints
from olgjax.storage.jobs import JOB, Job, digest, read_job

_MOST_JOBS = 1000
_CLOSURE = "model.budget.closure"
_REMEDY = "Choose another folder, or replace it with overwrite=true."


@dataclasses.dataclass(frozen=True)
class Planned:
    job: Job
    folder: Path
    needed: bool
    replaces: bool  # whatever its folder holds


def plan(command: str, settings: dict[str, str], home: Path, *, overwrite: bool) -> list[Planned]:
    """Raises an `InputError`, before anything is written, if the grid would replace or mix with other results."""
    if (home / JOB).exists() or digest(home):
        raise InputError(f"{home} holds a single run. Name the folder of a grid, or a new one.")
    earlier = {path.parent: job for path in sorted(home.glob(f"*/{JOB}")) if (job := read_job(path.parent))}
    jobs = _jobs(command, settings, {key for job in earlier.values() for key in job.varied})
    baseline = _baseline(jobs, list(earlier.values()))
    jobs = [dataclasses.replace(job, baseline=baseline) for job in jobs]
    if not overwrite:
        _require_same_inputs(jobs, earlier)
    known = {tuple(sorted(job.settings.items())): folder for folder, job in earlier.items()}
    folders = [known.get(tuple(sorted(job.settings.items())), home / _name(job)) for job in jobs]
    return [_planned(job, folder, earlier.get(folder), overwrite) for job, folder in zip(jobs, folders, strict=True)]


def _planned(job: Job, folder: Path, before: Job | None, overwrite: bool) -> Planned:
    same = before is not None and before.asks_the_same(job)
    if not (same or overwrite) and (digest(folder) or has_checkpoints(folder)):
        raise InputError(f"{folder} holds a run with other settings. {_REMEDY}")
    if before is None or overwrite or not same:
        return Planned(job, folder, needed=True, replaces=overwrite)
    # A job that was killed may have saved its result, and not yet said so.
    return Planned(job, folder, needed=not before.finished, replaces=before.exit_status is None)


def _jobs(command: str, settings: dict[str, str], varied_before: set[str]) -> list[Job]:
    values = {key: swept_values(key, value, _MOST_JOBS + 1) for key, value in settings.items()}
    if math.prod(map(len, values.values())) > _MOST_JOBS:
        raise InputError(f"These settings make more than {_MOST_JOBS} runs. Split the grid.")
    _require_known(command, values)
    varied = [key for key, value in settings.items() if values[key] != [value] or key in varied_before]
    folders = values.get("config_dir", [])
    digests = {(key, text): _digest(command, key, text, folders) for key in values for text in values[key]}
    launch, jobs = uuid.uuid4().hex[:8], []
    for combination in itertools.product(*values.values()):
        chosen = dict(zip(values, combination, strict=True))
        inputs = {key: found for key, text in chosen.items() if (found := digests[key, text])}
        jobs.append(Job(command, chosen, varied, inputs, launch))
    return jobs


def _digest(command: str, key: str, value: str, config_dirs: list[str]) -> str | None:
    """Of the user's file or run that a setting names. A named setting's covers all that it builds on."""
    if config_dirs and key in presets.GROUPS and value not in presets.names(key):
        settings = [composed(command, [f"config_dir={folder}", f"{key}={value}"]) for folder in config_dirs]
        return hashlib.sha256(ascii(settings).encode()).hexdigest()[:12]
    return digest(path) if (path := named_path(key, value)) else None


def _baseline(jobs: list[Job], earlier: list[Job]) -> dict[str, str] | None:
    """The `model.` settings of the economy whose scale of labour all runs keep, however the grid is extended later.

    It is the economy without the settings that vary or, where that is none, the first run's. It has the first run's
    closure, since the default one can pay for little.
    """
    first = jobs[0]
    fixed = {key: value for key, value in first.settings.items() if key not in set(first.varied) - {_CLOSURE}}
    recorded = [job.baseline for job in earlier if job.baseline is not None][:1]
    for settings in [*recorded, fixed, *(job.settings for job in jobs)]:
        baseline = {key: value for key, value in settings.items() if key.startswith("model.")}
        with contextlib.suppress(InputError), unnoted():
            config = composed(first.command, baseline_overrides(first.settings, baseline))
            if "model" not in config:
                return None
            model, timetables = separated(config["model"])
            checked_economy(model, config["grid"] | {"wealth_max": 1.0}, timetables)
            return baseline
    return None


def baseline_overrides(settings: dict[str, str], baseline: dict[str, str]) -> list[str]:
    """A job's settings, with the baseline's in place of its own `model.` keys."""
    others = {key: value for key, value in settings.items() if not key.startswith("model.")}
    return as_overrides((others | baseline).items())


def _require_known(command: str, values: dict[str, list[str]]) -> None:
    """Every key, and every name of a setting. A number out of range fails its own run alone."""
    first = {key: each[0] for key, each in values.items()}
    names = [{key: text} for key, each in values.items() for text in each[1:] if text[:1].isalpha()]
    with unnoted():
        for change in [{}, *names]:
            config = composed(command, as_overrides((first | change).items()))
    if config.get("hosts", {}).get("count", 1) != 1:
        raise InputError("--multirun gives each run one process, and takes no hosts.count.")


def as_overrides(settings: Iterable[tuple[str, object]]) -> list[str]:
    return [f"{key}={value}" for key, value in settings]


def _require_same_inputs(jobs: list[Job], earlier: dict[Path, Job]) -> None:
    now = {(key, job.settings[key]): found for job in jobs for key, found in job.inputs.items()}
    for folder, job in earlier.items():
        for key, found in job.inputs.items():
            if job.finished and now.get((key, job.settings.get(key, "")), found) != found:
                raise InputError(f"{key}={job.settings[key]} has changed since {folder} was made from it. {_REMEDY}")


def _name(job: Job) -> str:
    """By its settings and not by its number, so that a grid can be extended."""
    plain = "_".join(f"{key.rpartition('.')[2]}-{job.settings[key]}" for key in sorted(job.varied)) or "run"
    safe = re.sub(r"[^\w.+-]+", "_", plain)[:100]
    safe = safe.encode()[:200].decode(errors="ignore")  # a name may have 255 bytes
    return safe if safe == plain else f"{safe}_{hashlib.sha256(os.fsencode(plain)).hexdigest()[:6]}"
