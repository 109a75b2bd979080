"""The files of a steady state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from olgjax.solver.economies import economy, origin_of
from olgjax.solver.steady import SteadyState, steady_state
from olgjax.storage.files import write_csv, write_json, write_settings

STEADY_FILES = ("summary.json", "profiles.csv", "config.yaml")


def write_steady(folder: Path, steady: SteadyState, seconds: float) -> None:
    profiles = steady.profiles()
    rows = [dict(zip(profiles, map(float, row), strict=True)) for row in zip(*profiles.values(), strict=True)]
    write_csv(folder / "profiles.csv", rows)
    write_steady_summary(folder, steady, seconds)


def write_steady_summary(folder: Path, steady: SteadyState, seconds: float) -> None:
    write_settings(folder / "config.yaml", steady.economy.settings(), {})
    summary = {"status": steady.status, "seconds": seconds, "steady_state": steady.summary(), "notes": steady.notes}
    write_json(folder / "summary.json", summary | {"wealth_max_was_set": origin_of(steady.economy).top_is_set})


def solved_again(settings: Mapping[str, Any], interest_rate: float) -> SteadyState:
    """A steady state's folder keeps its settings and its moments, such as this rate, but not its policies."""
    guess = interest_rate if -0.5 < interest_rate < 1 else 0.03
    return steady_state(economy(grid=settings.get("grid"), **settings["model"]), interest_rate_guess=guess, throw=False)
