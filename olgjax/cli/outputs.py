"""Where a command writes."""

import contextlib
import datetime
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from olgjax.data import checks
from olgjax.storage.folders import claimed


def output_folder(
    config: Mapping[str, Any], command: str, names: Sequence[str], default: str | None = None
) -> contextlib.AbstractContextManager[Path]:
    """Claim `out=` (or else `default`, or a new dated folder under runs/) for the files called `names`."""
    folder = (default or _dated(command)) if config["out"] is None else checks.text("out", config["out"])
    return claimed(folder, names, overwrite=config["overwrite"])


def _dated(command: str) -> Path:
    stem = f"{datetime.datetime.now():%Y-%m-%d_%H-%M-%S}_{command}"
    candidates = (Path("runs") / (f"{stem}_{count}" if count > 1 else stem) for count in itertools.count(1))
    return next(path for path in candidates if not path.exists())
