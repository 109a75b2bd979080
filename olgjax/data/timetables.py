"""Timetables: settings that change over calendar time, as in {years: [5, 17], values: [65, 67]}."""

import contextlib
import copy
import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.errors import InputError

LONGEST = 500.0  # years
_CALENDAR = 1000  # from here on, years are calendar years
_WITHIN_STEP = (np.arange(100) + 0.5) / 100
_MAY_CHANGE = re.compile(
    r"(pension|taxes|firm|rules)\..+|budget\.(spending|debt|adjustment)|shocks\.(productivity|depreciation)"
    r"|income\.(types\.)?levels|demography\.(population_growth|mortality|life_table\.death_rates)"
)
_TIMETABLE = checks.section(
    years=checks.listed(checks.number(0, 3000)), values=checks.listed(checks.one_or_listed(checks.number()))
)


@dataclasses.dataclass(frozen=True)
class Timetable:
    """Linear between its points, and level beyond them. Two points at one time make a jump."""

    years: tuple[float, ...]
    values: tuple[Any, ...]  # numbers, or tuples of them
    start_year: float = 0.0  # of time 0, if the years are calendar years

    @staticmethod
    def of(times: Any, values: Any, start_year: float = 0.0) -> "Timetable":
        rows = np.array(np.broadcast_arrays(*values), float).tolist()
        years = tuple(float(time + start_year) for time in times)
        return Timetable(years, tuple(tuple(row) if isinstance(row, list) else row for row in rows), start_year)

    @property
    def times(self) -> np.ndarray:
        return np.subtract(self.years, self.start_year)

    @property
    def first(self) -> np.ndarray:
        """Just before time 0."""
        return self.at(0.0, side="left")

    def at(self, times: Any, *, side: Any = "right") -> np.ndarray:
        """With the axes of `times` first. At a jump it is the value after it, unless the side is `left`."""
        points, values = self.times, np.array(self.values)
        later = np.searchsorted(points, times, side=side)
        low, high = np.maximum(later - 1, 0), np.minimum(later, len(points) - 1)
        share = np.clip((times - points[low]) / np.maximum(points[high] - points[low], 1e-12), 0, 1)
        return values[low] + (share.T * (values[high] - values[low]).T).T

    def during(self, starts: np.ndarray, step: float) -> np.ndarray:
        """The mean over each step, so that a date between two steps counts in proportion."""
        within = self.at(starts[:, None] + step * _WITHIN_STEP)
        return within[:, 0] + (within - within[:, :1]).mean(axis=1)

    def after(self, earlier: "Timetable") -> "Timetable":
        """With the earlier one in force until its first point, and in any case until time 0."""
        begins = max(self.times[0], 0.0)
        kept, own = earlier.times < begins, self.times > begins
        reached, first = earlier.at(begins, side="left"), self.at(begins)
        joint = [first] if np.all(reached == first) else [reached, first]
        times = [*earlier.times[kept], *[begins] * len(joint), *self.times[own]]
        return Timetable.of(
            times, [*np.array(earlier.values)[kept], *joint, *np.array(self.values)[own]], self.start_year
        )

    def settings(self) -> dict[str, Any]:
        return {"years": list(self.years), "values": np.array(self.values).tolist()}


def is_timetable(value: object) -> bool:
    return isinstance(value, Mapping) and "years" in value


def separated(model: Mapping[str, Any], start_year: Any = None) -> tuple[dict[str, Any], dict[str, Timetable]]:
    """A model's settings with each timetable's first value in its place, and the timetables by their dotted keys."""
    found = {}
    with contextlib.suppress(LookupError, TypeError):  # the settings are not checked yet
        start_year = start_year or model["demography"]["projection"]["start_year"]

    def plain(part: Any, key: str) -> Any:
        if key == "demography.projection":
            return part
        if key and is_timetable(part):
            found[key] = _checked(key, part, start_year)
            return found[key].first.tolist()
        if isinstance(part, Mapping):
            return {name: plain(entry, f"{key}.{name}".removeprefix(".")) for name, entry in part.items()}
        if key == "rules" and isinstance(part, list | tuple):
            return [plain(entry, f"{key}.{index}") for index, entry in enumerate(part)]
        return part

    return plain(model, ""), found


def with_values(model: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with these values under their dotted keys."""
    result = copy.deepcopy(dict(model))
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        setting(result, section)[name] = value
    return result


def setting(part: Any, key: str) -> Any:
    """The entry of settings, or of an economy, under a dotted key."""
    for name in key.split("."):
        part = part[int(name)] if name.isdigit() else part[name] if isinstance(part, Mapping) else getattr(part, name)
    return part


def _checked(key: str, given: Any, start_year: Any) -> Timetable:
    name = f"model.{key}"
    if not _MAY_CHANGE.fullmatch(key):
        raise InputError(
            f"{name} cannot follow a timetable. Those that can are the numbers under pension, taxes, budget, firm and "
            "rules, shocks.productivity and shocks.depreciation, income.levels and income.types.levels, and "
            "population_growth, mortality and life_table.death_rates under demography."
        )
    years, values = _TIMETABLE(name, given).values()
    checks.same_length(f"{name}.values", values, f"{name}.years", years)
    if np.any(np.diff(years) < 0):
        checks.refuse(f"{name}.years", years, "in order")
    if len({len(value) for value in values if isinstance(value, list)}) > 1:
        checks.refuse(f"{name}.values", values, "numbers, or lists of one length")
    start = 0.0
    if years[0] >= _CALENDAR:
        if start_year is None:
            raise InputError(f"{name}.years are calendar years. Give model.demography.projection.start_year too.")
        start = checks.number()("model.demography.projection.start_year", start_year)
    if years[-1] - start > LONGEST:
        checks.refuse(f"{name}.years", years, f"years from now or calendar years, at most {LONGEST:g} years ahead")
    return Timetable.of(np.subtract(years, start), values, start)
