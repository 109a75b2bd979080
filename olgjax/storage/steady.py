"""The files of a steady state."""

from pathlib import Path

from olgjax.solver.economies import origin_of
from olgjax.solver.steady import SteadyState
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
