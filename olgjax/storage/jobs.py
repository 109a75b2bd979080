"""`job.json`: what `--multirun` asked of a run, and how that ended. docs/scale.md lists its fields."""

import contextlib
import dataclasses
import hashlib
from pathlib import Path

from olgjax import formats
from olgjax.errors import NOT_CONVERGED, InputError
from olgjax.storage.files import read_json, reading, write_json
from olgjax.storage.staging import restore

JOB = "job.json"
SUMMARIES = {"summary.json": "status", "grid_error.json": "status", "accuracy.json": "residual"}  # and a key of each
# The first of these that a folder has stands for its result, and for what a command reads from it.
_RESULTS = (*SUMMARIES, "simulation.nc", "responses.nc", "report.html")


@dataclasses.dataclass(frozen=True)
class Job:
    command: str
    settings: dict[str, str]  # as they were typed
    varied: list[str]  # the keys that name its folder
    inputs: dict[str, str]  # for each key that names a file or a run, its digest
    launch: str = ""  # tells one call of --multirun from another
    exit_status: int | None = None
    message: str | None = None
    result: str | None = None  # its digest
    baseline: dict[str, str] | None = None  # the `model.` settings whose scale of labour it keeps

    @property
    def finished(self) -> bool:
        """Whether its command has done all that it can."""
        return self.exit_status in (0, NOT_CONVERGED)

    def asks_the_same(self, other: "Job") -> bool:
        return (self.command, self.settings, self.inputs) == (other.command, other.settings, other.inputs)


def write_job(folder: Path, job: Job) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / JOB, formats.JOB.stored(job) | {"result": digest(folder) if job.finished else None})


def read_job(folder: Path) -> Job | None:
    """None if another command has replaced the job's result. If the result is gone, the job is unfinished."""
    restore(folder)
    if not (folder / JOB).is_file():
        return None
    with reading(folder / JOB, "Delete it.", "damaged"):
        job = Job(**formats.JOB.fields(read_json(folder / JOB, "settings", "Move it away.")))
        kinds = (job.settings, dict), (job.inputs, dict), (job.varied, list), (job.exit_status, int | None)
        if not all(isinstance(*pair) for pair in (*kinds, (job.baseline, dict | None))):
            raise TypeError
    if not job.finished or (found := digest(folder)) == job.result:
        return job
    return None if found else dataclasses.replace(job, exit_status=None)


def settings_file(folder: Path) -> Path | None:
    """A calibration keeps its settings in model.yaml, and any other run in config.yaml. The other may be the user's."""
    names = ["config.yaml", "model.yaml"]
    with contextlib.suppress(InputError):
        read_json(folder / "summary.json", "targets")
        names.reverse()
    return next((folder / name for name in names if (folder / name).is_file()), None)


def digest(path: Path) -> str | None:
    """Of a file, or of the result in a folder. A change of line endings is no change."""
    file = next((each for each in (path, *(path / name for name in _RESULTS)) if each.is_file()), None)
    return file and hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:12]
