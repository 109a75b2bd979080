"""The checkpoints of an unfinished run, in a folder inside its own."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from olgjax.data.first_budgets import with_first_budgets
from olgjax.data.later_keys import deciding
from olgjax.data.paths import user_path
from olgjax.engine.checkpoints import Snapshot
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.solver.resuming import Stores
from olgjax.storage.files import flattened, read_json, reading, versions, write_json
from olgjax.storage.folders import CHECKPOINT_NAMES, CHECKPOINTS
from olgjax.storage.locks import locked, remove_if_empty
from olgjax.storage.snapshots import reading_snapshot, write_snapshot

_SETTINGS = "settings.json"
_SAVED = "saved"  # an empty file, which says that the finished files in the run's folder are its own
_MOST_CHANGES_SHOWN = 3
_INTERVAL = 30.0  # seconds, in Python


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    """Those of one command, with the settings that decide its result."""

    run: Path
    settings: Mapping[str, Any]
    interval: float
    writes: bool = True  # across hosts, only the first process does

    @property
    def folder(self) -> Path:
        return self.run / CHECKPOINTS

    @property
    def result_is_saved(self) -> bool:
        return (self.folder / _SAVED).exists()

    def can_resume(self, *, overwrite: bool, discard: str = "discard it with overwrite=true") -> bool:
        """Whether this same command began them. Another's are refused unless they may be overwritten."""
        if not (self.folder / _SETTINGS).is_file():
            return False
        with reading(self.folder / _SETTINGS, self._remedy):
            stored = read_json(self.folder / _SETTINGS, "settings", self._remedy)
            asked = json.loads(json.dumps(self.settings))
            changes = min((_changes(stored["settings"], each) for each in (asked, *with_first_budgets(asked))), key=len)
        if changes and not overwrite:
            more = f", and {len(changes) - _MOST_CHANGES_SHOWN} more" * (len(changes) > _MOST_CHANGES_SHOWN)
            raise InputError(
                f"{self.run} holds an unfinished run with other settings: {', '.join(changes[:_MOST_CHANGES_SHOWN])}"
                f"{more}. Resume it with its own, choose another folder, or {discard}."
            )
        return not changes

    def store(self, names: list[str]) -> "_File":
        """Under the first of these names that a file has, or else the first."""
        paths = [self.folder / f"{name}.npz" for name in names]
        return _File(self, next(filter(Path.is_file, paths), paths[0]), self.interval)

    def finish(self) -> None:
        """Remove them, now that the result is safe."""
        try:
            remove_checkpoints(self.run)
        except OSError as error:  # on Windows, while another program has one open
            warn(f"The run is finished, but {self.folder} is still there: {error.strerror}. Delete it.")

    @property
    def _remedy(self) -> str:
        return f"Delete {self.folder} to start again."


@dataclasses.dataclass(frozen=True)
class _File:
    owner: Checkpoints
    path: Path
    interval: float

    def is_empty(self) -> bool:
        return not self.path.is_file()

    def read(self) -> Snapshot | None:
        if self.is_empty():
            return None
        with reading_snapshot(self.path, "checkpoint", self.owner._remedy) as snapshot:
            then, now = snapshot.facts["versions"], versions()
        if changed := [f"{name} {then.get(name)}" for name in ("olgjax", "jax") if then.get(name) != now.get(name)]:
            warn(f"This run was begun with {' and '.join(changed)}, so it may end a little unlike an unbroken one.")
        return snapshot

    def write(self, snapshot: Snapshot) -> None:
        if not self.owner.writes:
            return
        try:
            self.path.parent.mkdir(exist_ok=True)
            if not self.path.with_name(_SETTINGS).exists():
                write_json(self.path.with_name(_SETTINGS), {"settings": self.owner.settings})
            write_snapshot(self.path, "checkpoint", snapshot)
        except OSError as error:  # the work in memory is worth more, and there may be room again by its end
            warn(f"Cannot write a checkpoint to {self.path.parent}: {error.strerror}. Training goes on without it.")


@contextlib.contextmanager
def stores_in(
    given: "str | os.PathLike[str] | Checkpoints | None", command: str, settings: Callable[[], Mapping[str, Any]]
) -> Iterator[Stores | None]:
    """For the argument `checkpoints` of a function that trains. A command passes its own, and removes them itself."""
    if given is None or isinstance(given, Checkpoints):
        yield given and given.store
        return
    checkpoints = Checkpoints(user_path("checkpoints", given), {"command": command, **settings()}, _INTERVAL)
    with locked(checkpoints.run):
        checkpoints.can_resume(overwrite=False, discard=f"delete {checkpoints.folder}")
        yield checkpoints.store
        checkpoints.finish()


def mark_saved(run: Path) -> None:
    """Just before the result is written, so that wherever a kill falls, it is not in the way of its own resumption."""
    if (run / CHECKPOINTS / _SETTINGS).is_file():
        with contextlib.suppress(OSError):
            (run / CHECKPOINTS / _SAVED).touch()


def remove_checkpoints(run: Path) -> None:
    """The settings go last, so that no checkpoint is ever left without them. A user's files there stay."""
    folder = run / CHECKPOINTS
    for name in (CHECKPOINT_NAMES, _SAVED, _SETTINGS):
        for path in (*folder.glob(f".{name}.partial"), *folder.glob(name)):
            path.unlink()
    remove_if_empty(folder)


def _changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    old, new = flattened(deciding(before)), flattened(deciding(now))
    before, now = flattened(before), flattened(now)
    changed = [key for key in new | old if old.get(key) != new.get(key)]
    texts = {key: f"{key} was {before.get(key, 'unset')} and is now {now.get(key, 'unset')}" for key in changed}
    return [text if len(text) < 120 and "fingerprint" not in key else f"{key} differs" for key, text in texts.items()]
