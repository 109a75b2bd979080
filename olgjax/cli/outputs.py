"""Where a command writes."""

import contextlib
import datetime
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax.data import checks
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.storage.folders import ADDITIONS, claimed, has_checkpoints
from olgjax.storage.record import recorded
from olgjax.storage.staging import restore

# These commands all write a summary.json, so they cannot share a folder.
_OWN_FILE = {"train": "solution.npz", "steady": "profiles.csv", "calibrate": "model.yaml", "reform": "reform.nc"}
_INPUT_KEYS = ("model_file", "shocks", "init")


def named_folder(config: Mapping[str, Any], command: str, default: Path | None = None) -> Path:
    """`out=`, or else `default`, or else a new dated folder under runs/."""
    if config["out"] is not None:
        return user_path("out", checks.text("out", config["out"]))
    if default is not None:
        return default
    stem = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}_{command}"
    candidates = (Path("runs") / (f"{stem}_{count}" if count > 1 else stem) for count in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def output_folder(
    config: Mapping[str, Any], command: str, names: Sequence[str], default: Path | None = None
) -> contextlib.AbstractContextManager[Path]:
    """Claim the named folder for the files called `names`."""
    folder = named_folder(config, command, default)
    restore(folder)
    for other, name in _OWN_FILE.items():
        # Additions go into a run's report, but a reform's has no place for them.
        clashes = other != command and (command in _OWN_FILE or (other == "reform" and command in ADDITIONS))
        if clashes and os.path.exists(folder / name) and name in recorded(folder):
            raise InputError(f"{folder} holds a run of `olgjax {other}`, which this would mix with. Choose another.")
    if command in ("steady", "calibrate") and has_checkpoints(folder):
        raise InputError(f"{folder} holds an unfinished run, which this would mix with. Choose another.")
    inputs = [user_path(key, config[key]) for key in _INPUT_KEYS if config.get(key) is not None]
    inputs = [path / _OWN_FILE["train"] if path.is_dir() else path for path in inputs]
    return claimed(folder, names, overwrite=config["overwrite"], inputs=inputs)


def writes_into(config: Mapping[str, Any], folder: Path) -> bool:
    """Whether `out=` names this folder."""
    return config["out"] is not None and named_folder(config, "").resolve() == folder.resolve()
