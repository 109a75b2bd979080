"""Say what each series is, and pick those that the user's keys name."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from olgjax.data.files import labels
from olgjax.data.files.ages import ReadAge, age_columns
from olgjax.data.files.layout import Series, series_of
from olgjax.data.files.reading import File, listed
from olgjax.errors import InputError

_VALUE_HEADINGS = {"value", "obs value", "valeur", "wert", "valor", "total", "numeric"}


@dataclass(frozen=True)
class Column:
    """A series with its meaning. `label` is the text that names its measure."""

    series: Series
    year: str | None
    sex: str | None
    measure: str | None = None
    label: str = ""


def find_columns(file: File, read_age: ReadAge = labels.parse_age) -> list[Column]:
    """Every series by age of the chosen region."""
    tables = [table for sheet in file.sheets for table in age_columns(sheet, file.keys["first_age"], read_age)]
    found = [series for table in tables for series in series_of(table)]
    # In Spanish M stands for mujeres, beside H for hombres.
    spanish = {"h", "m"} <= {label.lower() for series in found for label in series.keys + series.headings}
    by_sheet = len({series.table.sheet.name for series in found}) > 1
    columns = [
        Column(series, _nearest(series, by_sheet, labels.year_of, labels.year_within), _sex(series, by_sheet, spanish))
        for series in found
    ]
    if (region := file.keys["region"]) is None or not columns:
        return columns
    if chosen := _labelled(columns, region, "own_labels", "titles", "all_labels"):
        return chosen
    raise InputError(f"it has no table for region={region}. It has: {listed(_differences(columns)) or 'one table'}.")


def _nearest(
    series: Series, by_sheet: bool, whole: Callable[[str], str | None], within: Callable[[str], str | None]
) -> str | None:
    """What the nearest labels say, trusting a label that is only a year or a sex over one that mentions it."""
    name = (series.table.sheet.name,)
    tiers = [series.keys + series.headings, series.titles, series.inherited, name]
    readings = [(read, tier) for tier in tiers for read in (whole, within)]
    if by_sheet and not series.inherited:  # the title at the top of a sheet may describe the whole workbook
        readings[3:3] = [(whole, name), (within, name)]
    return next((value for read, tier in readings for label in tier if (value := read(label))), None)


def _sex(series: Series, by_sheet: bool, spanish: bool) -> str | None:
    def whole(label: str) -> str | None:
        if code := re.fullmatch(r"sex (\d+)", label):
            return code[1]
        return "female" if spanish and label.lower() == "m" else labels.sex_of(label)

    # 'Total' may be the sum over regions, or the name of the column of values.
    keyed = [sex for label in series.keys + series.headings if (sex := whole(label)) and sex != "total"]
    return keyed[0] if keyed else _nearest(series, by_sheet, whole, labels.sex_within)


def _labelled(columns: list[Column], name: str, *tiers: str) -> list[Column]:
    """Those whose nearest labels are `name`: to the letter, or else word for word, or else among other words."""
    words = labels.words(name)
    tests = (
        name.__eq__,
        lambda label: labels.words(label) == words,
        lambda label: f" {words} " in f" {labels.words(label)} ",
    )
    for tier, test in product(tiers, tests[: 1 if name.isdigit() else 3]):
        if found := [column for column in columns if any(map(test, getattr(column.series, tier)))]:
            return found
    return []


def named(file: File, columns: list[Column]) -> list[Column]:
    """Those that `column=` names, by a heading, a key or a position."""
    name = file.keys["column"]
    if found := _labelled(columns, name, "own_labels") or [c for c in columns if str(c.series.position) == name]:
        return found
    raise InputError(f"it has no column={name} of numbers. It has: {names(columns)}.")


def names(columns: list[Column]) -> str:
    """What `column=` could be."""
    return listed(repr(c.series.headings[0][:40]) if c.series.headings else str(c.series.position) for c in columns)


def select(file: File, columns: list[Column], sex: str | None) -> list[Column]:
    """The columns of one year and sex."""
    undecided = []
    for key, asked, same in (("year", file.keys["year"], labels.year_span), ("sex", sex, labels.sex_of)):
        options = {same(value) or value: value for column in columns if (value := getattr(column, key))}
        listing = listed(sorted(options.values()))
        if asked is None:
            undecided += [f"{key}= one of {listing}"] if len(options) > 1 else []
        elif not options:
            file.notes.append(f"it does not state its {key}, so {key}={asked} could not be checked")
        elif (wanted := same(asked) or asked) in options:
            columns = [c for c in columns if (value := getattr(c, key)) and (same(value) or value) == wanted]
        else:
            raise InputError(f"it has no table for {key}={asked}. It has: {listing}.")
    if undecided:
        raise InputError(
            f"it holds several tables. Choose {'; and '.join(undecided)}. Its columns are {names(columns)}."
        )
    return columns


def parts_of(columns: list[Column]) -> list[Column]:
    """The one series, in several parts if page breaks or side-by-side halves divide its ages."""
    parts = list({(part.series.ages, part.series.cells): part for part in reversed(columns)}.values())[::-1]
    parts = _prefer(parts, lambda c: not c.series.table.sheet.turned)
    parts = _prefer(parts, lambda c: any(labels.words(label) in _VALUE_HEADINGS for label in c.series.headings[:1]))
    # Without letter case, only the round first number tells lx from Lx.
    parts = _prefer(parts, lambda c: c.measure == "survivors" and bool(re.fullmatch(r"1[0\s.,']*", c.series.cells[0])))
    if not _overlap(parts):
        return parts
    if len(sheets := dict.fromkeys(part.series.table.sheet.name for part in parts)) > 1:
        raise InputError(f"it holds several tables. Choose sheet= one of {listed(sheets)}.")
    if len(positions := dict.fromkeys(str(part.series.position) for part in parts)) > 1:
        raise InputError(f"several columns could be meant: {names(parts)}. Choose column= one, or {listed(positions)}.")
    raise InputError(
        f"it holds {len(parts)} tables that year and sex do not tell apart: {listed(_differences(parts))}. "
        "Choose region= one of these."
    )


def _overlap(parts: list[Column]) -> bool:
    ages = [set(part.series.ages) for part in parts]
    return sum(map(len, ages)) > len(set().union(*ages))


def _prefer(parts: list[Column], test: Callable[[Column], bool]) -> list[Column]:
    return (list(filter(test, parts)) or parts) if _overlap(parts) else parts


def _differences(parts: list[Column]) -> list[str]:
    shared = set.intersection(*(set(part.series.all_labels) for part in parts))
    return [label[:40] for part in parts for label in part.series.all_labels if label not in shared]
