"""Pick the series that the user's keys name."""

import re
from collections.abc import Callable
from itertools import product

from olgjax.data.files import labels
from olgjax.data.files.ages import ReadAge, find_tables
from olgjax.data.files.labels import listed, words
from olgjax.data.files.layout import Series, series_of
from olgjax.data.files.reading import File
from olgjax.errors import InputError

_VALUE = re.compile(r"(obs )?value|valeur|wert|valor|total|numeric")

Read = Callable[[str], str | None]


def find_series(file: File, read_age: ReadAge = labels.parse_age) -> list[Series]:
    """Every series by age of the chosen region, with its year and sex."""
    tables = [table for sheet in file.sheets for table in find_tables(file, sheet, read_age)]
    found = [series for table in tables for series in series_of(table)]
    by_sheet = len({table.sheet.name for table in tables}) > 1
    # In Spanish M stands for mujeres, beside H for hombres.
    spanish = {"h", "m"} <= {label.lower() for series in found for label in series.all_labels}

    def sex_of(label: str) -> str | None:
        return "female" if spanish and label.lower() == "m" else labels.sex_of(label)

    for index, series in enumerate(found):
        # 'Total' may be the sum over regions, or the name of the column of values.
        sexes = [sex for sex in map(sex_of, series.keys + series.headings) if sex not in (None, "total")]
        sex = sexes[0] if sexes else _nearest(series, by_sheet, sex_of, labels.sex_within)
        found[index] = series._replace(sex=sex, year=_nearest(series, by_sheet, labels.year_of, labels.year_within))
    return with_label(found, "region", file.keys["region"]) if found and file.keys["region"] is not None else found


def with_label(found: list[Series], key: str, label: str) -> list[Series]:
    if chosen := _labelled(found, label, "keys", "headings", "titles", "all_labels"):
        return chosen
    raise InputError(f"it has no table for {key}={label}. It has: {_differences(found) or 'only one'}.")


def _nearest(series: Series, by_sheet: bool, whole: Read, within: Read) -> str | None:
    """What the nearest labels say, trusting one that is only a year or a sex over one that mentions it."""
    name = (series.table.sheet.name,)
    # A sheet's title may describe the whole workbook.
    early = name if by_sheet and not series.inherited else ()
    tiers = product([series.keys + series.headings, early, series.titles, series.inherited, name], (whole, within))
    return next((value for tier, read in tiers for label in tier if (value := read(label))), None)


def _labelled(found: list[Series], name: str, *tiers: str) -> list[Series]:
    """Those with the label `name`: to the letter, or else word for word, or else among other words."""
    tests = [name.__eq__, lambda label: words(label) == words(name)]
    if not name.isdigit():
        tests.append(lambda label: f" {words(name)} " in f" {words(label)} ")
    matches = ([each for each in found if any(map(test, getattr(each, tier)))] for test, tier in product(tests, tiers))
    return next(filter(None, matches), [])


def named(found: list[Series], column: str) -> list[Series]:
    if chosen := _labelled(found, column, "own_labels") or [each for each in found if each.position == column]:
        return chosen
    raise InputError(f"it has no column={column} of numbers. It has: {names(found)}.")


def names(found: list[Series]) -> str:
    return listed(repr(each.headings[0][:40]) if each.headings else each.position for each in found)


def select(file: File, found: list[Series], sex: str | None) -> list[Series]:
    undecided = []
    for key, asked, same in (("year", file.keys.get("year"), labels.year_of), ("sex", sex, labels.sex_of)):
        stated = {value for each in found if (value := getattr(each, key))}
        options = listed(sorted(stated))
        if asked is None:
            undecided += [f"{key}= one of {options}"] if len(stated) > 1 else []
        elif not stated:
            file.notes.append(f"it does not state its {key}, so {key}={asked} could not be checked")
        elif not (found := [each for each in found if getattr(each, key) == (same(asked) or asked)]):
            raise InputError(f"it has no table for {key}={asked}. It has: {options}.")
    if undecided:
        raise InputError(f"it holds several tables (headed {names(found)}). Choose {'; and '.join(undecided)}.")
    return found


def parts_of(found: list[Series]) -> list[Series]:
    """The one series, in several parts if pages or side-by-side halves divide its ages."""
    parts = list({tuple(part.cells.values()): part for part in found}.values())
    for is_preferred in (
        lambda part: not part.table.sheet.turned,
        lambda part: part.headings and _VALUE.fullmatch(words(part.headings[0])),
    ):
        parts = (list(filter(is_preferred, parts)) or parts) if _overlap(parts) else parts
    if not _overlap(parts):
        return parts
    if len(sheets := {part.table.sheet.name for part in parts}) > 1:
        raise InputError(f"it holds several tables. Choose sheet= one of {listed(sorted(sheets))}.")
    if len({part.position for part in parts}) > 1:
        raise InputError(f"several columns could be meant: {names(found)}. Give column= a heading or a number.")
    raise InputError(f"it has tables that year and sex do not tell apart: {_differences(parts)}. Choose a region=.")


def _overlap(parts: list[Series]) -> bool:
    ages = [{part.table.ages[row] for row in part.rows} for part in parts]
    return sum(map(len, ages)) > len(set().union(*ages))


def _differences(parts: list[Series]) -> str:
    shared = set.intersection(*(set(part.all_labels) for part in parts))
    own = (label for part in parts for label in part.all_labels if label not in shared)
    return listed(label[:40] for label in own if not (labels.year_of(label) or labels.sex_of(label)))
