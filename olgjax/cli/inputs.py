"""What several commands read."""

from pathlib import Path
from typing import Any

from olgjax.analysis.starts import NAMES
from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.storage.results import SIMULATION, read_result


def start_named(given: object) -> Any:
    """One of the names of a start, or the simulation in a folder."""
    name = checks.text("start", given)
    if name in NAMES:
        return name
    if not (path := Path(name).expanduser()).exists():
        raise InputError(f"start must be one of {', '.join(NAMES)}, or the folder of a simulation, but is {name!r}.")
    return read_result(path if path.is_file() else path / SIMULATION, "state", "distribution")
