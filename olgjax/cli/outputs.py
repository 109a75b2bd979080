"""Where a command writes."""

import contextlib
import datetime
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import olgjax
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.storage.folders import claimed

# These commands all write a summary.json, so they cannot share a folder.
_OWN_FILE = {"train": "solution.npz", "steady": "profiles.csv", "calibrate": "model.yaml", "reform": "welfare.csv"}
_ADDITIONS = ("simulate", "impulse", "check")  # these add to a run's report, but a reform's has no place for them


def output_folder(
    config: Mapping[str, Any], command: str, names: Sequence[str], default: str | None = None
) -> contextlib.AbstractContextManager[Path]:
    """Claim `out=` (or else `default`, or a new dated folder under runs/) for the files called `names`."""
    folder = (default or _dated(command)) if config["out"] is None else checks.text("out", config["out"])
    for other, name in _OWN_FILE.items():
        clashes = other != command and (command in _OWN_FILE or (other == "reform" and command in _ADDITIONS))
        if clashes and (Path(folder).expanduser() / name).exists():
            raise InputError(f"{folder} holds a run of `olgjax {other}`, which this would mix with. Choose another.")
    return claimed(folder, names, overwrite=config["overwrite"])


def draw_report(folder: Path, terminal: Terminal, *, overwrite: bool = True) -> None:
    """Of a run that is finished already, so that an interruption here cannot cost the result."""
    terminal.progress("drawing the report")
    olgjax.write_report(folder, overwrite=overwrite)


def _dated(command: str) -> Path:
    stem = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}_{command}"
    candidates = (Path("runs") / (f"{stem}_{count}" if count > 1 else stem) for count in itertools.count(1))
    return next(path for path in candidates if not path.exists())
