"""`compare`: reforms of one baseline, side by side."""

import collections
import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.welfare.errors import AGE
from olgjax.data import checks
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.notes import noting, warn
from olgjax.olg.names import BY_AGE, labels, records_among
from olgjax.storage.results import REFORM, read_result
from olgjax.storage.staging import restore

MOST_REFORMS = 6
_GAINS = (
    *("consumption_equivalent", "total_error", "consumption_equivalent_by_type", "total_error_by_type"),
    *("social_welfare_gain", "social_welfare_gain_error", "efficiency_gain", "efficiency_gain_error"),
    *("long_run_total", "long_run_total_error", "share_gaining", "share_of_living_who_gain", "consumption_volatility"),
    *("consumption_equivalent_error", "solution_error"),
)
_TERMS = {
    "aggregate_risk": "Some of these reforms have aggregate risk, and some do not.",
    "start": "These reforms start from different distributions.",
    "social": "These reforms have different planners, so their social gains cannot be ranked.",
    "refined": "Only some of these reforms' gains are refined.",
    "dates": "These reforms report different numbers of years, so all are cut to the shortest.",
}


def compare(reforms: Sequence[Any] | Mapping[str, Any]) -> xarray.Dataset:
    """Set reforms of one baseline side by side, along the axis `reform`. `olgjax.write_report` draws the result.

    It has their gains with total errors, the votes, the mean of each series, and under aggregate risk the volatility
    of consumption by age. What a reform lacks is NaN. `first_choice` is the share of the living who like a reform best
    of these, counted by fifths of each cohort's wealth.

    Args:
        reforms: two to six results of `reform` or `perfect_foresight`, or their folders. In a mapping they have names.

    Raises:
        InputError: if they are not reforms of one baseline on one grid.
    """
    named = _named(reforms)
    results = {name: _read(name, each) for name, each in named.items()}
    _require_one_baseline(results)
    facts = {name: _facts(found) for name, found in results.items()}
    with noting(_notes(results)) as notes:
        for term, difference in _TERMS.items():
            known = [each[term] for each in facts.values() if each[term] is not None]
            if any(each != known[0] for each in known):
                warn(difference)
    names, first = xarray.DataArray(list(results), dims="reform"), next(iter(results.values()))
    side_by_side = xarray.concat(list(map(_kept, results.values())), names, data_vars="all", join="inner")
    side_by_side = side_by_side.assign_coords({name: first[name] for name in ("year", "birth_year") if name in first})
    side_by_side["population"] = first["population"]
    side_by_side["first_choice"] = (
        "reform",
        _first_choices(results),
        labels("1", "share of the living who like it best"),
    )
    failures = (f"{found.status} ({name})" for name, found in results.items() if found.status != "converged")
    return side_by_side.drop_attrs(deep=False).assign_attrs(
        kind="comparison",
        status=next(failures, "converged"),
        reforms=json.dumps(facts),
        refined=int(all(each["refined"] for each in facts.values())),
        baseline_steady_state=first.baseline_steady_state,
        notes=json.dumps(notes),
    )


def _named(reforms: Any) -> dict[str, Any]:
    if not isinstance(reforms, Mapping | list | tuple) or not 2 <= len(reforms) <= MOST_REFORMS:
        raise InputError(f"A comparison takes a list of 2 to {MOST_REFORMS} reforms, or of their folders.")
    if isinstance(reforms, Mapping):
        return {checks.text("A reform's name", name): each for name, each in reforms.items()}
    paths = [Path(each) if isinstance(each, str | os.PathLike) else None for each in reforms]
    for name_of in (lambda path: path.resolve().name, str):
        names = [f"Reform {count}" if path is None else name_of(path) for count, path in enumerate(paths, start=1)]
        if len(set(names)) == len(names):
            return dict(zip(names, reforms, strict=True))
    raise InputError("A reform is named twice. Name each once.")


def _read(name: str, given: Any) -> xarray.Dataset:
    if isinstance(given, str | os.PathLike):
        restore(folder := user_path("runs", given))
        if folder.is_dir() and not (folder / REFORM).is_file():
            raise InputError(f"{folder} holds no reform. Name folders of `olgjax reform` or `olgjax optimise`.")
        return read_result(folder / REFORM, "population")
    found = given if isinstance(given, xarray.Dataset) else getattr(given, "reform", None)
    if found is None or found.attrs.get("kind") != "reform":
        raise InputError(f"{name} is no result of reform, perfect_foresight or optimise, nor the folder of one.")
    return found


def _require_one_baseline(results: Mapping[str, xarray.Dataset]) -> None:
    """Format 1 does not name its baseline, so its steady state must vouch for it."""
    (first, one), *others = results.items()
    for name, other in others:
        ends = [json.loads(each.baseline_steady_state) for each in (one, other)]
        alike = all(math.isclose(*(end[key] for end in ends), rel_tol=0.01) for key in ("capital", "pension"))
        if not alike or len({each.baseline for each in (one, other) if "baseline" in each.attrs}) > 1:
            raise InputError(
                f"{first} and {name} are reforms of different baselines, so their gains differ in meaning."
            )
        if not np.array_equal(one["age"], other["age"]):
            raise InputError(f"{first} and {name} have different grid.age_steps. Compare reforms on one grid.")


def _facts(found: xarray.Dataset) -> dict[str, Any]:
    given = found.attrs
    return {
        "change": json.loads(given["change"]),
        **{name: float(given.get(name, 0)) for name in ("announced", "phase_in")},
        "aggregate_risk": "horizon" not in given,
        "start": None if "horizon" in given else given["start"],
        "social": json.loads(given.get("social", "null")),
        "refined": bool(given.get("refined")),
        "dates": found.sizes["time"],
    }


def _notes(results: Mapping[str, xarray.Dataset]) -> list[str]:
    """Each once, under the names of the reforms that have it."""
    owners = collections.defaultdict(list)
    for name, found in results.items():
        for text in json.loads(found.notes):
            owners[text].append(name)
    return [text if len(names) == len(results) else f"{', '.join(names)}: {text}" for text, names in owners.items()]


def _kept(found: xarray.Dataset) -> xarray.Dataset:
    series = [name for name in records_among(found.data_vars) if name not in BY_AGE]
    kept = found[[*(name for name in _GAINS if name in found), *series]].reset_coords(drop=True)
    unknown = {"total_error": "consumption_equivalent", "total_error_by_type": "consumption_equivalent_by_type"}
    kept = kept.assign(
        {name: np.nan * kept[like] for name, like in unknown.items() if like in kept and name not in kept}
    )
    return kept.sel(case=["baseline", "changed"], statistic="mean", drop=True)


def _first_choices(results: Mapping[str, xarray.Dataset]) -> np.ndarray:
    living = [found.isel({AGE: found["population"].values > 0}) for found in results.values()]
    gains = np.nan_to_num([each["consumption_equivalent_by_wealth"].values for each in living], nan=np.inf)
    best = gains == gains.max(axis=0)
    return (best / best.sum(axis=0)).mean(axis=2) @ living[0]["population"].values
