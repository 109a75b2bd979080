"""Read mortality by single year of age, from a life table as its publisher laid it out."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from olgjax.data.files import labels, measures
from olgjax.data.files.by_age import by_age, rows_without_age
from olgjax.data.files.labels import MORTALITY, listed
from olgjax.data.files.layout import Series
from olgjax.data.files.life_table import LifeTable, both_sexes
from olgjax.data.files.measures import Measured
from olgjax.data.files.numbers import Floats, Integers
from olgjax.data.files.reading import LIFE_TABLE_KEYS, File, reading
from olgjax.data.files.selection import find_series, named, names, select
from olgjax.data.files.sheets import FilePath
from olgjax.errors import InputError

_OPEN_GROUP_REACHES = 110
_LONGEST_GAP = 10


def read_life_table(path: FilePath, **keys: Any) -> LifeTable:
    with reading("life table", path, keys, LIFE_TABLE_KEYS) as file:
        columns = identified(find_series(file))
        candidates, sexes = candidates_among(file, columns), [file.keys["sex"]]
        stated = {column.sex for column in candidates}
        if labels.sex_of(sexes[0] or "") == "total" and "total" not in stated and {"male", "female"} <= stated:
            sexes = ["male", "female"]
        table = life_table_of(file, candidates, columns, sexes)
    summary = f"life expectancy at age {table.ages[0]}: {table.life_expectancy():.1f} years"
    return replace(table, description="; ".join([Path(str(path)).name, table.description, summary, *file.notes]))


def life_table_of(file: File, candidates: list[Series], columns: list[Series], sexes: list[Any]) -> LifeTable:
    """Of one sex, or of two together. Other `columns` may check and complete the candidates."""
    if len(sexes) > 1:
        file.notes.append("it has no total, so men and women are merged by their survivors")
    tables = [_assemble(file, select(file, candidates, sex), columns) for sex in sexes]
    return both_sexes(*tables) if len(tables) > 1 else tables[0]


def identified(columns: list[Series]) -> list[Series]:
    """Titles name the measure only where no heading or key does."""
    if not columns:
        raise InputError(
            "found no column or row of whole ages with numbers beside it. "
            "Use the headings age,qx, or give first_age= for a bare list of values, or encoding=."
        )
    for tier in ("own_labels", "all_labels"):
        for index, column in enumerate(columns):
            label = next(filter(labels.measure_of, getattr(column, tier)), "")
            columns[index] = column._replace(measure=labels.measure_of(label), label=label)
        if any(column.measure in MORTALITY for column in columns):
            break
    return columns


def candidates_among(file: File, columns: list[Series]) -> list[Series]:
    """Those that may give mortality, with the measure that the user or the file gives them."""
    columns = columns if file.keys["column"] is None else named(columns, file.keys["column"])
    known = [column for column in columns if column.measure in MORTALITY]
    if (measure := file.keys["measure"]) is None:
        if not known:
            raise InputError(
                f"no heading says what its numbers are (found: {names(columns)}). Give measure= one of "
                f"{listed(MORTALITY)}, and column= if there are several."
            )
        return known
    found = [c for c in known if c.measure == measure] or [c for c in known if labels.may_mean_probability(c.label)]
    found = found or [c for c in columns if not c.measure]
    if not found:
        found = known or columns
        file.notes.append(f"{found[0].label!r} is read with measure={measure}, against its heading")
    return [column._replace(measure=measure, label=column.label or "".join(column.headings[:1])) for column in found]


def _measured(columns: list[Series], measure: str) -> Measured:
    found = by_age([column for column in columns if column.measure == measure])
    return Measured(**vars(found), measure=measure, label=found.parts[0].label)


def _beside(main: Measured, columns: list[Series], measure: str) -> Measured | None:
    """A column that only checks or completes the main one, so that a flaw in it is no reason to stop."""
    own = main.parts[0]
    alike = [c for c in columns if (c.measure, c.year, c.sex) == (measure, own.year, own.sex) and c.cells != own.cells]
    with suppress(InputError):
        if alike and np.isfinite((found := _measured(alike, measure)).values).any():
            return found


def _main_columns(file: File, chosen: list[Series], columns: list[Series]) -> tuple[Measured, Measured | None]:
    """The column that gives q, and the printed death rates if they agree with it."""
    main = _measured(chosen, next(kind for kind in MORTALITY if kind in (column.measure for column in chosen)))
    if np.isfinite(main.values).sum() < 2:
        raise InputError(f"{main.label!r} has fewer than two values. Choose another year=, sex= or column=.")
    notes = file.notes
    notes += [f"{complaint}, so it is left out" for part in main.parts for complaint in rows_without_age(part)]
    survivors, rates = _beside(main, columns, "survivors"), _beside(main, columns, "rate")
    if main.measure != "survivors":
        main = measures.with_scale(main, survivors or rates, notes)
    if file.keys["measure"] is None:
        main = measures.as_its_values_show(main, survivors)
        if main.measure == "rate" and not survivors and labels.may_mean_probability(main.label):
            notes.append(f"{main.label!r} is read as the central rate m; if it is q, give measure=probability")
    measures.check_range(main)
    # M(x) may be a commutation function.
    rates = measures.agreeing(rates, main) if rates and main.measure == "probability" else None

    if measures.human_share(main, slack=3) < 0.5:
        notes.append(f"adult mortality in {main.label!r} is far from that of any country; check its unit and measure=")
    if main.measure in ("probability", "survival") and not rates:
        if survivors and not measures.agreeing(main, survivors):
            notes.append(f"{main.label!r} does not agree with the survivors in {survivors.label!r}")
        elif not survivors and not main.has_ranges and main.widths.max() > 1:
            notes.append("its ages are several years apart, and each probability is taken to span all those years")
    return main, rates


def _assemble(file: File, chosen: list[Series], columns: list[Series]) -> LifeTable:
    main, printed_rates = _main_columns(file, chosen, columns)
    hazards = main.hazards()
    rates = printed_rates.at(main.starts) if printed_rates else hazards.copy()
    is_open = main.widths[-1] == 0 or np.isinf(hazards[-1])
    if is_open and not np.isfinite(rates[-1]) and (expectancy := _beside(main, columns, "expectancy")):
        rates[-1] = expectancy.at(main.starts)[-1]  # that all die in the end says nothing of how fast
    hazards = np.where(np.isfinite(hazards), hazards, rates)
    if file.keys["column"] or file.keys["measure"]:  # the user asked for this column alone
        rates, printed_rates = hazards, None
    rates = np.where(np.isfinite(rates), rates, hazards)
    open_age = int(main.starts[-1]) if is_open and 0 < hazards[-1] < np.inf else None

    widths = np.maximum(main.widths, 1)
    if open_age is not None:
        widths[-1] = max(1, _OPEN_GROUP_REACHES + 1 - open_age)
    ages, rates = _by_single_age(main.starts, widths, rates, file.notes)
    probabilities = -np.expm1(-_by_single_age(main.starts, widths, hazards, [])[1])
    if main.measure == "probability":  # give printed values back to the last digit
        printed = (main.widths == 1) & (main.values < main.scale)
        probabilities[main.starts[printed] - ages[0]] = main.values[printed] / main.scale
    first = main.parts[0]
    description = [
        first.table.sheet.place(first.rows[0], first.column) + f" and on ({main.label[:60]!r})",
        f"measure {main.measure}" + (f" per {main.scale:,.0f}" if main.scale != 1 else ""),
        *([f"death rates from {printed_rates.label[:60]!r}"] if printed_rates else []),
        f"year {first.year or 'not stated'}; sex {first.sex or 'not stated'}",
        f"ages {ages[0]} to {ages[-1] if open_age is None else f'{open_age}+'}",
        *([f"groups of up to {main.widths.max()} years"] if main.widths.max() > 1 else []),
        *([f"the row of {main.starts[-1]}+ gives no rate"] if is_open and open_age is None else []),
    ]
    return LifeTable(ages, rates, probabilities, "; ".join(description), open_age)


def _by_single_age(starts: Integers, widths: Integers, values: Floats, notes: list[str]) -> tuple[Integers, Floats]:
    """Spread groups over their ages, drop missing ends, and interpolate over gaps."""
    if not (known := np.isfinite(values)).any():
        raise InputError("it gives no usable value at any age. Check column= and measure=.")
    given = np.concatenate(list(map(np.arange, starts[known], (starts + widths)[known])))
    values, ages = np.repeat(values[known], widths[known]), np.arange(given[0], given[-1] + 1)
    for gap in np.flatnonzero(np.diff(given) > _LONGEST_GAP + 1):
        raise InputError(f"it has no values from age {given[gap] + 1} to {given[gap + 1] - 1}. Fill them in.")
    if missing := listed(map(str, np.setdiff1d(ages, given))):
        notes.append(f"it has no value at age {missing}; interpolated between the neighbours")
    result = np.exp(np.interp(ages, given, np.log(np.where(values > 0, values, 1e-5))))
    result[given - ages[0]] = values
    return ages, result
