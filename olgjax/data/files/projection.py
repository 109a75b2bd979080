"""Read a projection's population or death rates by year and age, in long or wide form."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from olgjax.data.files import labels
from olgjax.data.files.by_age import ByAge, by_age, rows_without_age
from olgjax.data.files.labels import MORTALITY, words
from olgjax.data.files.layout import Series
from olgjax.data.files.mortality import candidates_among, identified, life_table_of
from olgjax.data.files.numbers import Floats, Integers
from olgjax.data.files.reading import PROJECTION_KEYS, File, reading
from olgjax.data.files.selection import find_series, named, select, with_label
from olgjax.data.files.sheets import FilePath
from olgjax.errors import InputError

_PEOPLE = labels.vocabulary(r"\bpop(ulation)?\b|persons|people|inhabitants|bevölkerung|einwohner|población|人口")
_COUNTED = re.compile(r"(?:mid.|\d\d?\W+\w+\W+)(\d{4})|(\d{4})-\d\d-\d\d")
_LONGEST_STEP = 10  # years
_MOST_GROWTH = 1.5  # of the whole population, from one of the table's years to the next


class ByYear(NamedTuple):
    years: Floats
    ages: Integers  # single years
    values: Floats  # (year, age)
    description: str | None
    older: Floats | None = None  # an open group after the last age, by year


def read_population(path: FilePath, **keys: Any) -> ByYear:
    """In any unit. Men and women are added up if there is no total."""
    with reading("population", path, keys, PROJECTION_KEYS) as file:
        columns = _columns(file)
        if file.keys["column"] is not None:
            columns = named(columns, file.keys["column"])
        else:
            columns = [c for c in columns if any(_PEOPLE.search(words(label)) for label in c.own_labels)] or columns
        sexes, grouping = _sexes(file, columns), "," if file.sheets[0].separator == "," else ""

        def numbers(columns: list[Series]) -> tuple[Integers, Floats, bool]:
            parts = [_single_years(_whole(select(file, columns, sex), grouping)) for sex in sexes]
            _require_same_ages([ages for ages, _, _ in parts], [f"for {sex}s" for sex in sexes])
            return parts[0][0], np.sum([values for _, values, _ in parts], axis=0), parts[0][2]

        periods, found = _by_year(columns, numbers)
        _require_same_ages([ages for ages, _, _ in found], [f"in {period}" for period in periods])
        (ages, _, is_open), values = found[0], np.array([values for _, values, _ in found])
        totals = np.maximum(values.sum(axis=1), 1e-300)
        for index in np.flatnonzero(np.abs(np.diff(np.log(totals))) > np.log(_MOST_GROWTH)):
            pair = (f"{totals[each]:,.6g} in {periods[each]}" for each in (index, index + 1))
            raise InputError(f"its numbers sum to {', and to '.join(pair)}. Check their units and separators.")
    years = np.array([int(period[:4]) for period in periods], float)
    description = _described(path, periods, f"{ages[0]} to {ages[-1]}{'+' * is_open}", sexes, columns)
    if is_open:
        return ByYear(years, ages[:-1], values[:, :-1], description, values[:, -1])
    return ByYear(years, ages, values, description)


def read_death_rates(path: FilePath, **keys: Any) -> ByYear:
    """Central rates, unless the headings or `measure` say otherwise. A period's stand at its middle."""
    with reading("death rates", path, keys, PROJECTION_KEYS) as file:
        columns = identified(_columns(file))
        asked = named(columns, file.keys["column"]) if file.keys["column"] else columns
        if file.keys["measure"] is None and not any(column.measure in MORTALITY for column in asked):
            file.keys["measure"] = "rate"
        candidates = candidates_among(file, columns)
        sexes, others = _sexes(file, candidates), _in_years(columns)

        def rates(candidates: list[Series]) -> Any:
            for sex in sexes:
                chosen = select(file, candidates, sex)
                measure = next(kind for kind in MORTALITY if kind in (column.measure for column in chosen))
                _whole([column for column in chosen if column.measure == measure], "", last_may_lack=True)
            return life_table_of(file, candidates, others[str(candidates[0].year)], sexes)

        periods, tables = _by_year(candidates, rates)
        _require_same_ages([table.ages for table in tables], [f"in {period}" for period in periods])
    ends = np.array([[int(period[:4]), int(period[-4:])] for period in periods], float)
    years, values, ages = ends.mean(axis=1), np.array([table.death_rates for table in tables]), tables[0].ages
    if years[0] > ends[0, 0]:
        years, values = np.r_[ends[0, 0], years], np.vstack([values[0], values])
    last = ages[-1] if tables[0].open_age is None else f"{tables[0].open_age}+"
    measure = re.findall(r"measure [^;]+", tables[0].description)[0]
    expectancies = " and ".join(f"{tables[k].life_expectancy():.1f} in {periods[k]}" for k in (0, -1))
    described = _described(path, periods, f"{ages[0]} to {last}", sexes, candidates)
    return ByYear(years, ages, values, f"{described}; {measure}; life expectancy at {ages[0]}: {expectancies}")


def _columns(file: File) -> list[Series]:
    if not (columns := find_series(file)):
        raise InputError("found no whole ages with numbers beside them. Use the headings year,age,value.")
    if file.keys["variant"] is not None:
        columns = with_label(columns, "variant", file.keys["variant"])
    columns = [column._replace(year=_year_of_date(column) or column.year) for column in columns]
    if not (dated := [column for column in columns if column.year]):
        raise InputError("it names no year. Use the headings year,age,value, or head each column with its year.")
    return dated


def _year_of_date(column: Series) -> str | None:
    """A population may be headed by the day of its count."""
    found = (_COUNTED.fullmatch(labels.fold(label)) for label in column.headings[:1])
    return next((match[1] or match[2] for match in found if match), None)


def _sexes(file: File, columns: list[Series]) -> list[str | None]:
    """Those to read, and to combine if there are two."""
    asked, stated = file.keys["sex"], {column.sex for column in columns}
    if asked is not None and labels.sex_of(asked) != "total":
        return [asked]
    if "total" in stated:
        return ["total"]
    return ["male", "female"] if {"male", "female"} <= stated else [asked]


def _in_years(columns: list[Series]) -> dict[str, list[Series]]:
    found = defaultdict(list)
    for column in columns:
        found[column.year].append(column)
    return dict(sorted(found.items()))


def _by_year(columns: list[Series], read: Callable[[list[Series]], Any]) -> tuple[list[str], list[Any]]:
    """Years may be 5 or 10 apart, and may thin out, as publishers' do. Any other step is a gap."""
    by_year = _in_years(columns)
    years = [int(period[:4]) for period in by_year]
    steps = np.diff(years).tolist()
    for index, (step, following) in enumerate(zip(steps, [*steps[1:], None], strict=False)):
        usual = min(steps[max(index - 1, 0) : index + 2])
        is_gap = step > following if following else step > usual and step % 5
        if is_gap or step > _LONGEST_STEP or step == 0:
            missing = years[index] + (usual if 0 < usual < step else 1)
            cause = f"two periods that begin in {years[index]}" if step == 0 else f"no year {missing}, at any age"
            raise InputError(f"it has {cause}. Give each year once, or every fifth or tenth.")
    found = []
    for period, own in by_year.items():
        with _naming(period):
            found.append(read(own))
    return list(by_year), found


@contextlib.contextmanager
def _naming(period: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in {period}, {error}") from None


def _whole(columns: list[Series], grouping: str, *, last_may_lack: bool = False) -> ByAge:
    """Refuse a series with a gap."""
    found = by_age(columns, grouping=grouping)
    for complaint in (complaint for part in found.parts for complaint in rows_without_age(part)):
        raise InputError(f"{complaint}. Correct that row.")
    ends, counted = found.starts + found.widths, len(found.starts) - last_may_lack
    for age in sorted(
        [*found.starts[np.flatnonzero(np.isnan(found.values[:counted]))], *ends[:-1][ends[:-1] < found.starts[1:]]]
    ):
        raise InputError(f"it has no value at age {age:g}. Fill it in.")
    return found


def _single_years(found: ByAge) -> tuple[Integers, Floats, bool]:
    """With whether the last is an open group. Other groups are spread along a smooth curve that keeps their totals."""
    is_open = bool(found.widths[-1] == 0)
    edges = np.r_[found.starts, found.starts[-1] + max(found.widths[-1], 1)]
    ages, values = np.arange(edges[0], edges[-1] + 1), found.values
    if len(ages) > len(edges):
        from scipy.interpolate import PchipInterpolator  # slow to import

        closed = slice(len(edges) - is_open)
        spread = np.diff(
            PchipInterpolator(edges[closed], np.r_[0, np.cumsum(values)][closed])(ages[: len(ages) - is_open])
        )
        values = np.r_[spread, values[len(values) - is_open :]]
    return ages[:-1], values, is_open


def _require_same_ages(ages: list[Integers], places: list[str]) -> None:
    every = np.unique(np.concatenate(ages))
    for own, place in zip(ages, places, strict=True):
        for age in np.setdiff1d(every, own):
            raise InputError(f"{place}, it has no value at age {age}. Fill it in.")


def _described(path: FilePath, periods: list[str], ages: str, sexes: list[str | None], columns: list[Series]) -> str:
    sex = " and ".join(filter(None, sexes)) or columns[0].sex or "not stated"
    return f"{Path(str(path)).name}; {len(periods)} years from {periods[0]} to {periods[-1]}; ages {ages}; sex {sex}"
