"""What several commands read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from olgjax.analysis.simulation.starts import NAMES
from olgjax.cli.config import required
from olgjax.data import checks
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.storage.results import SIMULATION, read_result
from olgjax.storage.staging import restore


def named_run(config: Mapping[str, Any], meaning: str = "the folder of a trained run") -> Path:
    return user_path("run", required(config, "run", meaning))


def start_named(given: object) -> Any:
    """One of the names of a start, or the simulation in a folder."""
    name = checks.text("start", given)
    if name in NAMES:
        return name
    if not (path := user_path("start", name)).exists():
        raise InputError(f"start must be one of {', '.join(NAMES)}, or the folder of a simulation, but is {name!r}.")
    restore(path)
    return read_result(path if path.is_file() else path / SIMULATION, "state", "distribution")
