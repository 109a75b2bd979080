"""Read a life table: find its series, pick a year and a sex, and fill in single years of age."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from olgjax.data.files.labels import Measure
from olgjax.data.files.layout import find_series
from olgjax.data.files.life_table import LifeTable, life_expectancy
from olgjax.data.files.measures import (
    Floats,
    Measured,
    agree,
    as_cumulative_if_so,
    check_range,
    is_far_from_human,
    measure,
    with_scale,
)
from olgjax.data.files.selection import MORTALITY, Column, identify, parts_of, select
from olgjax.data.files.sheets import FilePath, naming, read_sheets
from olgjax.errors import InputError, OlgjaxWarning

_OPEN_GROUP_REACHES = 110
_LONGEST_GAP = 10
_KINDS = {
    "probability": "death probabilities",
    "rate": "death rates",
    "survival": "survival probabilities",
    "survivors": "survivors",
}


def read_life_table(path: FilePath, *, year: int | str | None = None, sex: str | None = None) -> LifeTable:
    """Read mortality by age from a text, CSV or xlsx file, as its publisher laid it out.

    Args:
        path: The file.
        year: A year, or a period such as "2017-2019". Needed if the file holds several.
        sex: "male", "female" or "total". Needed if the file holds several.

    Raises:
        InputError: If the file cannot be read, or the choice is ambiguous. The message lists the options.
    """
    with naming("life table", path):
        series = [series for sheet in read_sheets(path) for series in find_series(sheet)]
        if not series:
            raise InputError(
                "found no column or row of whole ages with numbers beside it. "
                "The simplest table has the headings age,qx and a row for each age."
            )
        columns, notes = select(identify(series), year, sex)
        table, more_notes = _assemble(columns, Path(str(path)).name)
    for note in notes + more_notes:
        warnings.warn(f"Life table {path}: {note}.", OlgjaxWarning, stacklevel=2)
    return table


def _assemble(columns: list[Column], file_name: str) -> tuple[LifeTable, list[str]]:
    main, printed_rates, notes = _main_columns(columns)
    hazards = main.hazards()
    rates = printed_rates.at(main.starts) if printed_rates else hazards.copy()
    is_open = main.widths[-1] == 0 or np.isinf(hazards[-1])
    if is_open and not np.isfinite(hazards[-1]):  # that all die in the end says nothing of how fast
        rates[-1] = rates[-1] if np.isfinite(rates[-1]) else _open_rate(columns, main)
    hazards = np.where(np.isfinite(hazards), hazards, rates)
    rates = np.where(np.isfinite(rates), rates, hazards)
    open_age = int(main.starts[-1]) if is_open and 0 < hazards[-1] < np.inf else None

    widths = np.maximum(main.widths, 1)
    if open_age is not None:
        widths[-1] = max(1, _OPEN_GROUP_REACHES + 1 - open_age)
    ages, rates, filled = _by_single_age(main.starts, widths, rates)
    _, hazards, _ = _by_single_age(main.starts, widths, hazards)
    if filled:
        notes.append(f"it has no value at age {', '.join(map(str, filled))}; interpolated between the neighbours")
    probabilities = -np.expm1(-hazards)
    if main.column.measure == "probability":  # give printed values back to the last digit
        printed = (main.widths == 1) & (main.values < main.scale)
        probabilities[main.starts[printed] - ages[0]] = main.values[printed] / main.scale

    description = _describe(file_name, main, printed_rates, ages, rates, open_age)
    return LifeTable(ages, rates, probabilities, "; ".join([description, *notes]), open_age), notes


def _main_columns(columns: list[Column]) -> tuple[Measured, Measured | None, list[str]]:
    """The column that gives the probabilities, the printed death rates if they agree with it, and warnings."""
    kind: Measure = next(kind for kind in MORTALITY if any(column.measure == kind for column in columns))
    main = measure(parts_of(columns, kind))
    if np.isfinite(main.values).sum() < 2:
        raise InputError(f"{main.column.label!r} has fewer than two values. Choose another year or sex.")
    survivors = _side_column(columns, "survivors")
    if kind != "survivors":
        main = as_cumulative_if_so(with_scale(main, survivors))
    check_range(main)
    rates = _side_column(columns, "rate") if kind == "probability" else None
    with suppress(InputError):
        rates = rates and with_scale(rates, main)
    rates = rates if rates and agree(rates, main) else None  # M(x) may be a commutation function

    notes = []
    if main.is_scale_inferred and not (rates and rates.scale == 1):
        notes.append(f"{main.column.label!r} is read as per {main.scale:,.0f}, the only unit that fits its values")
    if is_far_from_human(main):
        notes.append(f"adult mortality in {main.column.label!r} is far from that of any country; check its unit")
    if main.column.measure in ("probability", "survival") and not rates:
        if survivors and not agree(main, survivors):
            notes.append(f"{main.column.label!r} does not agree with the survivors in {survivors.column.label!r}")
        elif not survivors and not main.has_ranges and main.widths.max() > 1:
            notes.append("its ages are several years apart, and each probability is taken to span all those years")
    return main, rates, notes


def _side_column(columns: list[Column], kind: Measure) -> Measured | None:
    """A column that only checks or completes the main one, so that a flaw in it is no reason to stop."""
    with suppress(InputError):
        if parts := parts_of(columns, kind):
            measured = measure(parts)
            return measured if np.isfinite(measured.values).any() else None
    return None


def _open_rate(columns: list[Column], main: Measured) -> float:
    expectancy = _side_column(columns, "expectancy")
    return float(expectancy.at(main.starts[-1:])[0]) if expectancy else np.nan


def _by_single_age(
    starts: NDArray[np.int64], widths: NDArray[np.int64], values: Floats
) -> tuple[NDArray[np.int64], Floats, list[int]]:
    """Spread groups over their ages, drop missing ends, and interpolate the ages that are missing in between."""
    known = np.isfinite(values)
    if not known.any():
        raise InputError("it gives no usable value at any age. Choose another year or sex.")
    given = np.concatenate([np.arange(start, start + n) for start, n in zip(starts[known], widths[known], strict=True)])
    values = np.repeat(values[known], widths[known])
    if len(long := np.flatnonzero(np.diff(given) > _LONGEST_GAP + 1)):
        raise InputError(
            f"it has no values from age {given[long[0]] + 1} to {given[long[0] + 1] - 1}, and at most "
            f"{_LONGEST_GAP} ages in a row are interpolated. Fill them in, or restore the ages if a spreadsheet has "
            "turned groups such as 1-4 into dates."
        )
    ages = np.arange(given[0], given[-1] + 1)
    # Mortality grows geometrically with age, but a line through logarithms cannot start from a rate of zero.
    is_positive = np.interp(ages, given, values == 0) == 0
    geometric = np.exp(np.interp(ages, given, np.log(np.where(values > 0, values, 1.0))))
    result = np.where(is_positive, geometric, np.interp(ages, given, values))
    result[given - ages[0]] = values
    return ages, result, sorted(set(ages.tolist()) - set(given.tolist()))


def _describe(
    file_name: str,
    main: Measured,
    printed_rates: Measured | None,
    ages: NDArray[np.int64],
    rates: Floats,
    open_age: int | None,
) -> str:
    column, sheet = main.column, main.column.series.sheet
    unit = f" per {main.scale:,.0f}" if main.scale != 1 else ""
    position = f"row {sheet.lines[column.series.column]}" if sheet.turned else f"column {column.series.column + 1}"
    source = f"{_KINDS[column.measure]}{unit} from {position} ({column.label[:60]!r})"
    if printed_rates:
        source += f" and death rates from {printed_rates.column.label[:60]!r}"
    span = f"ages {ages[0]} to {ages[-1] if open_age is None else f'{open_age}+'}"
    if main.widths.max() > 1:
        span += f" in groups of up to {main.widths.max()} years"
    if open_age is not None and open_age < ages[-1]:
        span += f" (the last group's rate is held to {ages[-1]})"
    return "; ".join(
        [
            file_name + (f", sheet {sheet.name!r}" if sheet.name else ""),
            source,
            f"year {column.year or 'not stated'}",
            f"sex {column.sex or 'not stated'}",
            span,
            f"life expectancy at age {ages[0]}: {life_expectancy(rates):.1f} years",
        ]
    )
