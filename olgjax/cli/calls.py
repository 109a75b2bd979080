"""One call of a command: its settings, the folder that it writes, and how it ends."""

import contextlib
import dataclasses
import datetime
import itertools
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.data.paths import user_path
from olgjax.errors import ConvergenceError, InputError
from olgjax.storage.folders import ADDITIONS, claimed, has_checkpoints, recorded, writing
from olgjax.storage.staging import restore

# These commands each write a summary or a report of their own, so they cannot share a folder.
_OWN_FILE = {
    "train": "solution.npz",
    "steady": "profiles.csv",
    "calibrate": "model.yaml",
    "reform": "reform.nc",
    "transition": "transition.nc",
    "compare": "comparison.nc",
}
_KINDS = {"optimise": "reform"}  # its folder is that of the best one
_INPUT_KEYS = ("model_file", "shocks", "init")
_MIXES = "which this would mix with. Choose another."


@dataclasses.dataclass
class Call:
    command: str
    config: dict[str, Any]
    terminal: Terminal
    started: float = dataclasses.field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def kind(self) -> str:
        """The command whose result its files are."""
        return _KINDS.get(self.command, self.command)

    def options(self, *keys: str) -> dict[str, Any]:
        return {key: self.config[key] for key in keys}

    def path(self, key: str) -> Path | None:
        return None if self.config.get(key) is None else user_path(key, checks.text(key, self.config[key]))

    def required(self, key: str, meaning: str = "the folder of a trained run") -> Path:
        if (path := self.path(key)) is None:
            raise InputError(f"Name {meaning} with {key}=.")
        return path

    def out(self) -> Path:
        """`out=`, or else a new dated folder under runs/."""
        stem = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}_{self.command}"
        candidates = (Path("runs") / (f"{stem}_{count}" if count > 1 else stem) for count in itertools.count(1))
        return self.path("out") or next(path for path in candidates if not path.exists())

    def claimed(
        self, names: Sequence[str], folder: Path | None = None, *, replaces: bool = False
    ) -> contextlib.AbstractContextManager[Path]:
        """Claim `folder`, by default `out()`, for the files called `names`. `replaces` acts as overwrite=true."""
        command, folder, run = self.kind, folder or self.out(), self.path("run")
        restore(folder)
        for other, name in _OWN_FILE.items():
            # Additions go into a run's report, but these have no place for another run's.
            is_closed = other in ("reform", "transition", "compare") and not (run and run.resolve() == folder.resolve())
            clashes = other != command and (command in _OWN_FILE or (is_closed and command in ADDITIONS))
            entry = recorded(folder).get(name) if clashes and os.path.exists(folder / name) else None
            if entry and entry.command == other:
                raise InputError(f"{folder} holds a run of `olgjax {other}`, {_MIXES}")
        if command == "reform" and run and run.resolve() == folder.resolve():
            raise InputError(f"{folder} holds the baseline, {_MIXES}")
        if command in ("steady", "calibrate", "transition", "compare") and has_checkpoints(folder):
            raise InputError(f"{folder} holds an unfinished run, {_MIXES}")
        inputs = [path / _OWN_FILE["train"] if path.is_dir() else path for path in map(self.path, _INPUT_KEYS) if path]
        return claimed(folder, names, overwrite=self.config["overwrite"] or replaces, inputs=inputs)

    def writing(self, folder: Path, *, finished: bool = True) -> contextlib.AbstractContextManager[Path]:
        return writing(folder, self.kind, finished=finished)

    def say_what_was_read(self, economy: Any) -> None:
        """From a projection, before any work, with its old-age ratio to check against the publisher's."""
        projection = economy.demography.projection
        for name, table in projection.tables.items():
            self.terminal.say(f"{name.replace('_', ' ')}: {table.source or 'as given'}")
        if ratios := projection.old_age_ratios():
            years = dict.fromkeys(
                min(ratios, key=lambda year: abs(year - min(ratios) - ahead)) for ahead in (0, 25, 50, 999)
            )
            shown = ", ".join(f"{ratios[year]:.3f} in {year:g}" for year in years)
            self.terminal.say(f"old-age ratio as read, ages 65 to 99 over 20 to 64: {shown}")

    def finish(
        self, status: str, rows: Mapping[str, object], notes: Iterable[str], subject: str = "", **last: object
    ) -> None:
        """Show the closing table. A status other than `converged` is then the error, with `subject` before it."""
        noted = {f"note {count}": text for count, text in enumerate(notes, start=1)}
        self.terminal.table({"status": status.split(":")[0], **rows, **noted, **last}.items())
        if status != "converged":
            raise ConvergenceError(f"{subject} {status}".strip())
