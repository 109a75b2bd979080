"""Say what each series is, and pick those of one year and one sex."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from olgjax.data.files import labels
from olgjax.data.files.labels import Measure
from olgjax.data.files.layout import Series
from olgjax.errors import InputError

MORTALITY: tuple[Measure, ...] = ("probability", "rate", "survival", "survivors")
_VALUE_HEADINGS = {"value", "obs value", "valeur", "wert", "valor", "total", "numeric"}
_MOST_OPTIONS = 12


@dataclass(frozen=True)
class Column:
    """A series with its meaning. `label` is the text that names its measure."""

    series: Series
    measure: Measure
    label: str
    year: str | None
    sex: str | None


def identify(found: Sequence[Series]) -> list[Column]:
    """The series that hold a life-table function. Titles name the measure only where no heading or key does."""
    # In Spanish M stands for mujeres, beside H for hombres.
    spanish = {"h", "m"} <= {label.lower() for series in found for label in (*series.keys, *series.headings)}
    by_sheet = len({series.sheet.name for series in found}) > 1
    for sources in (_own_labels, _all_labels):
        columns = []
        for series in found:
            label = next((label for label in sources(series) if labels.measure_of(label)), "")
            measure = labels.measure_of(label)
            if measure is not None and measure != "other":
                year = _nearest(series, by_sheet, labels.year_of, labels.year_within)
                columns.append(Column(series, measure, label, year, _sex(series, by_sheet, spanish)))
        if any(column.measure in MORTALITY for column in columns):
            return columns
    seen = dict.fromkeys(repr(label[:40]) for series in found for label in series.headings[:1])
    raise InputError(
        f"it has ages, but no heading names death probabilities, death rates or survivors (found: "
        f"{_listed(seen) or 'no headings'}). Head the right column qx, mx or lx."
    )


def _own_labels(series: Series) -> tuple[str, ...]:
    blocks = series.titles + series.inherited if series.inherited and not series.headings else ()
    return series.headings + series.keys + blocks


def _all_labels(series: Series) -> tuple[str, ...]:
    return series.headings + series.keys + series.titles + series.inherited + (series.sheet.name,)


def _nearest(
    series: Series, by_sheet: bool, whole: Callable[[str], str | None], within: Callable[[str], str | None]
) -> str | None:
    """What the nearest labels say, trusting a label that is only a year or a sex over one that mentions it."""
    name = (series.sheet.name,)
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


def select(columns: list[Column], year: int | str | None, sex: str | None) -> tuple[list[Column], list[str]]:
    """The columns of one year and sex, and warnings about choices that the file cannot confirm."""
    notes, undecided = [], []
    for key, asked, same in (("year", year, _year_key), ("sex", sex, _sex_key)):
        stated = [getattr(column, key) for column in columns if column.measure in MORTALITY]
        options = {same(value): value for value in stated if value is not None}
        listing = _listed(sorted(options.values()))
        if asked is None or asked == "":
            if len(options) > 1:
                undecided.append(f"{key}= one of {listing}")
        elif not options:
            notes.append(f"it does not state its {key}, so {key}={asked} could not be checked")
        elif (wanted := same(str(asked).strip())) in options:
            columns = [column for column in columns if same(getattr(column, key) or "") == wanted]
        else:
            raise InputError(f"it has no table for {key}={asked}. It has: {listing}.")
    if undecided:
        raise InputError(f"it holds several tables. Choose {'; and '.join(undecided)}.")
    return columns, notes


def _year_key(year: str) -> object:
    return labels.year_span(year) or year


def _sex_key(sex: str) -> object:
    return labels.sex_of(sex) or sex


def parts_of(columns: list[Column], measure: Measure) -> list[Column]:
    """The one series of a measure, in several parts if page breaks or side-by-side halves divide its ages."""
    parts = [column for column in columns if column.measure == measure]
    parts = _prefer(parts, lambda series: any(labels.words(label) in _VALUE_HEADINGS for label in series.headings[:1]))
    if measure == "survivors":  # without letter case, only the round first number tells lx from Lx
        parts = _prefer(parts, lambda series: re.fullmatch(r"1[0\s.,']*", series.cells[0]) is not None)
    parts = list({(part.series.ages, tuple(part.series.cells)): part for part in reversed(parts)}.values())[::-1]
    if _overlap(parts):
        raise InputError(
            f"it holds {len(parts)} tables that year and sex do not tell apart: {_listed(_differences(parts))}. "
            "Save a copy with only the one that you want."
        )
    return parts


def _overlap(parts: list[Column]) -> bool:
    ages = [set(part.series.ages) for part in parts]
    return sum(map(len, ages)) > len(set().union(*ages))


def _prefer(parts: list[Column], test: Callable[[Series], bool]) -> list[Column]:
    return ([part for part in parts if test(part.series)] or parts) if _overlap(parts) else parts


def _differences(parts: list[Column]) -> Iterable[str]:
    shared = set.intersection(*(set(_all_labels(part.series)) for part in parts))
    for series in (part.series for part in parts):
        own = [label[:40] for label in _all_labels(series) if label not in shared and not label.isdigit()]
        yield " / ".join(own[:2]) or f"from {series.sheet.place(series.rows[0], series.column)}"


def _listed(options: Iterable[str]) -> str:
    names = list(options)
    if len(names) > 3 * _MOST_OPTIONS:
        return f"{', '.join(names[:_MOST_OPTIONS])}, ..., {', '.join(names[-_MOST_OPTIONS:])} ({len(names)} in all)"
    return ", ".join(names)
