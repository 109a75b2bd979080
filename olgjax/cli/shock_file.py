"""The file of shocks that a command names."""

from collections.abc import Mapping
from typing import Any

from olgjax.data import checks
from olgjax.data.files.numbers import Integers
from olgjax.data.files.reading import SHOCK_KEYS
from olgjax.data.files.shocks import read_shocks
from olgjax.errors import InputError


def shock_path(config: Mapping[str, Any], states: int, step: float) -> Integers | None:
    """The state in each age step of `step` years, or None if the command names no file."""
    keys = {key: config[key] for key in SHOCK_KEYS if config[key] is not None}
    if config["shocks"] is not None:
        return read_shocks(checks.text("shocks", config["shocks"]), states=states, step=step, **keys)
    if keys:
        raise InputError(f"{next(iter(keys))}= chooses within a file of shocks. Name it with shocks=.")
    return None
