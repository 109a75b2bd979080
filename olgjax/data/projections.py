"""A projection of the population and its death rates: its settings, and the tables that those stand for."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.data.age_tables import from_file
from olgjax.data.checks import listed, number, optional, section, text
from olgjax.data.files.labels import MAX_AGE
from olgjax.data.files.life_table import LifeTable
from olgjax.data.files.projection import ByYear, read_death_rates, read_population
from olgjax.data.files.reading import PROJECTION_KEYS
from olgjax.errors import InputError
from olgjax.notes import unnoted, warn

_KEY = "model.demography.projection"
_OLDEST = 110  # in an open group
_THINNING = 85  # from this age on, an empty age ends a table
_TOP_HEAVY = 10  # the oldest third of ages, over the youngest
_YEAR = number(1000, 3000)


def _row(key: str, value: Any) -> Any:
    """Saved settings have each year's numbers as one line of text, since YAML is slow to read thousands of them."""
    try:
        numbers = [float(each) for each in value.split()] if isinstance(value, str) else value
    except ValueError:
        checks.refuse(key, value, "a list of numbers")
    return listed(number(0))(key, numbers)


_TABLE = section(
    True,
    path=optional(text),
    **PROJECTION_KEYS,
    years=listed(_YEAR),
    ages=listed(checks.whole(0, MAX_AGE)),
    values=listed(_row),
    source=optional(text),
)


def _file_or_table(key: str, value: Any) -> Any:
    return _TABLE(key, value) if isinstance(value, Mapping) else {"path": text(key, value)}


PROJECTION = section(
    population=optional(_file_or_table),
    death_rates=optional(_file_or_table),
    start_year=optional(_YEAR),
    **PROJECTION_KEYS,
)


@dataclasses.dataclass(frozen=True)
class Table:
    """Numbers by year, and by the year of age that starts at each of `ages`."""

    years: tuple[float, ...]
    ages: tuple[int, ...]
    rows: tuple[str, ...] = dataclasses.field(repr=False)
    source: str | None

    @functools.cached_property
    def values(self) -> np.ndarray:
        return np.array([row.split() for row in self.rows], float)

    @property
    def midpoints(self) -> np.ndarray:
        return np.add(self.ages, 0.5)

    def settings(self) -> dict[str, Any]:
        return {"years": list(self.years), "ages": list(self.ages), "values": list(self.rows), "source": self.source}


@dataclasses.dataclass(frozen=True)
class Projection:
    """It is one leaf, and no array, so it compiles nothing again."""

    population: Table | None = None
    death_rates: Table | None = None
    start_year: float | None = None

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Projection":
        def table(part: Any) -> Table | None:
            return part and Table(tuple(part["years"]), tuple(part["ages"]), tuple(part["values"]), part["source"])

        return Projection(table(settings["population"]), table(settings["death_rates"]), settings["start_year"])

    @property
    def tables(self) -> dict[str, Table]:
        return {name: table for name in ("population", "death_rates") if (table := getattr(self, name))}

    def times(self, table: Table) -> np.ndarray:
        return np.subtract(table.years, self.start_year or 0.0)

    def settings(self) -> dict[str, Any]:
        tables = {name: table.settings() for name, table in self.tables.items()}
        return {"population": None, "death_rates": None, "start_year": self.start_year} | tables

    def old_age_ratios(self) -> dict[float, float]:
        """The table's own, of those aged 65 to 99 to those from 20 to 64, in each year from the start."""
        if (table := self.population) is None or table.ages[0] > 20 or table.ages[-1] < 65:
            return {}
        old, working = (table.values[:, np.isin(table.ages, range(*ages))].sum(1) for ages in ((65, 100), (20, 65)))
        ratios = zip(table.years, (old / working).tolist(), self.times(table), strict=True)
        return {year: ratio for year, ratio, time in ratios if time >= 0}


def resolve_death_rates(demography: dict[str, Any]) -> None:
    """Read and check the projection's. Those of the start year become the life table."""
    if (read := _read(demography["projection"], "death_rates", read_death_rates)) is None:
        return
    if demography["life_table"]["path"] is not None:
        raise InputError(f"{_KEY}.death_rates takes the place of model.demography.life_table. Give only one of them.")
    _require_cover(read, "death_rates", demography)
    tables = [LifeTable(read.ages, rates, -np.expm1(-rates), "") for rates in read.values]
    with unnoted():
        whole = [table.covering(demography["first_age"], demography["last_age"] - 1) for table in tables]
    if len(whole[0].ages) > len(read.ages):
        rule = f"by Gompertz's law, fitted to each year's oldest ages, to {whole[0].ages[-1]}"
        warn(f"The projection's death rates end at age {read.ages[-1]}, and are extended {rule}.")
        read = read._replace(ages=whole[0].ages, values=np.array([table.death_rates for table in whole]))
    demography["projection"]["death_rates"] = _settings(read)
    start = demography["projection"]["start_year"]
    rates = _in_year(Projection.of({**demography["projection"], "population": None}).death_rates, start)
    first = {"ages": (read.ages + 0.5).tolist(), "death_rates": rates.tolist()}
    demography["life_table"].update(first, source=f"The projection, in {start:g}")


def resolve_population(demography: dict[str, Any]) -> None:
    """Read and check the projection's, once the death rates are known."""
    projection = demography["projection"]
    if (read := _read(projection, "population", read_population)) is not None:
        _require_cover(read, "population", demography)
        thirds = np.array_split(read.values[0, read.ages >= demography["first_age"]], 3)
        if thirds[-1].sum() > _TOP_HEAVY * thirds[0].sum():
            raise InputError(f"{_KEY}.population rises steeply with age in {read.years[0]:g}. Are these death rates?")
        projection["population"] = _settings(_extended(_inhabited(read, demography), demography))
    for name in PROJECTION_KEYS:
        if projection[name] is not None and not (projection["population"] or projection["death_rates"]):
            raise InputError(f"{_KEY}.{name} chooses within a file. Name it with {_KEY}.population.")
        projection[name] = None


def death_rates_in(year: float, death_rates: Table | None, life_table: Any, ages: np.ndarray) -> np.ndarray:
    """At these exact ages. Without a table of them, they are those of the life table: its ages and its rates."""
    if death_rates is None:
        return np.interp(ages, *life_table)
    return np.interp(ages, death_rates.midpoints, _in_year(death_rates, year))


def log_survival(ages: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """From the first of these ages to each."""
    return -np.r_[0, np.cumsum(np.diff(ages) * (rates[1:] + rates[:-1]) / 2)]


def between_years(year: float, years: Any, row: Callable[[int], np.ndarray]) -> np.ndarray:
    """Linear between the rows of the two years around this one, and level beyond the first and the last."""
    place = np.interp(year, years, np.arange(len(years)))
    low, high = row(math.floor(place)), row(math.ceil(place))
    return low + place % 1 * (high - low)


def _in_year(table: Any, year: float) -> np.ndarray:
    return between_years(year, table.years, lambda index: table.values[index])


def _read(projection: dict[str, Any], name: str, read: Any) -> ByYear | None:
    if (table := projection[name]) is None:
        return None
    key = f"{_KEY}.{name}"
    if table.get("path") is not None:
        given = {each: projection[each] if table.get(each) is None else table[each] for each in PROJECTION_KEYS}
        return from_file(key, {"path": table["path"], **given}, PROJECTION_KEYS, read, keys_under=_KEY)
    if not {"years", "ages", "values"} <= table.keys():
        raise InputError(f"Give {key} a file, or its years, ages and values.")
    years, ages = np.array(table["years"]), np.array(table["ages"])
    if np.any(np.diff(years) <= 0) or np.any(np.diff(ages) != 1):
        raise InputError(f"{key}.years must increase, and {key}.ages count up in single years.")
    if len(table["values"]) != len(years) or any(len(row) != len(ages) for row in table["values"]):
        raise InputError(f"{key}.values must have a row for each year, with a number for each age.")
    return ByYear(years, ages, np.array(table["values"]), table.get("source"))


def _require_cover(read: ByYear, name: str, demography: dict[str, Any]) -> None:
    start, span = demography["projection"]["start_year"], f"{read.years[0]:g} to {read.years[-1]:g}"
    if start is None:
        raise InputError(f"Give {_KEY}.start_year, the year of time 0. {_KEY}.{name} runs from {span}.")
    if start not in read.years and (name == "population" or not read.years[0] <= start <= read.years[-1]):
        raise InputError(f"{_KEY}.{name} has no year {start:g}, the start_year. It runs from {span}.")
    if read.ages[0] > demography["first_age"] or len(read.ages) < 2 or read.ages[-1] < demography["first_age"] + 1:
        raise InputError(
            f"{_KEY}.{name} has ages {read.ages[0]} to {read.ages[-1]} in {start:g}, but lives begin at "
            f"model.demography.first_age={demography['first_age']:g}. Add ages, or change that."
        )


def _inhabited(read: ByYear, demography: dict[str, Any]) -> ByYear:
    """Up to the first old age that is empty in some year."""
    empty = (read.values == 0) & (read.ages + 1 > demography["first_age"])
    if not empty.any():
        return read
    age, year = np.argwhere(empty.T)[0]
    if read.ages[age] < min(_THINNING, demography["last_age"]):
        raise InputError(f"{_KEY}.population has nobody aged {read.ages[age]} in {read.years[year]:g}. Fill that in.")
    return read._replace(ages=read.ages[:age], values=read.values[:, :age], older=None)


def _extended(read: ByYear, demography: dict[str, Any]) -> ByYear:
    """Beyond the last single age, numbers fall with each year's death rates. An open group keeps its total."""
    end, last = int(read.ages[-1]), math.ceil(demography["last_age"]) - 1
    if end >= last:
        return read
    ages = np.arange(end, max(last, _OLDEST if read.older is not None else 0) + 1)
    death_rates = Projection.of({**demography["projection"], "population": None}).death_rates
    life_table = demography["life_table"]["ages"], demography["life_table"]["death_rates"]
    rates = (death_rates_in(year, death_rates, life_table, ages + 0.5) for year in read.years)
    alive = np.exp([log_survival(ages, each)[1:] for each in rates])
    if read.older is None:
        added, ending = read.values[:, -1:] * alive, f"at age {end}, and is extended to {last}"
    else:
        added = read.older[:, None] * alive / alive.sum(axis=1, keepdims=True)
        ending = f"with the open group {end + 1}+, which is spread up to {ages[-1]}"
    warn(f"The projection's population ends {ending}: numbers fall from age to age by each year's death rates.")
    return read._replace(ages=np.r_[read.ages, ages[1:]], values=np.hstack([read.values, added]))


def _settings(read: ByYear) -> dict[str, Any]:
    rows = [" ".join(f"{value:.12g}" for value in row) for row in read.values.tolist()]
    return {"years": read.years.tolist(), "ages": read.ages.tolist(), "values": rows, "source": read.description}
