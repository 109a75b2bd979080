"""What all readers share: the keys that steer them, and the way they complain."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from olgjax.data import checks
from olgjax.data.files.labels import MAX_AGE, MORTALITY
from olgjax.data.files.sheets import FilePath, Sheet, read_sheets
from olgjax.data.files.text import clean
from olgjax.errors import InputError, OlgjaxWarning


def _label(_: str, value: object) -> str | None:
    return None if value is None else clean(str(value)) or None


SHOCK_KEYS: dict[str, checks.Rule] = dict.fromkeys(("column", "sheet", "region", "encoding"), _label)
WAGE_KEYS = {"year": _label, "sex": _label, **SHOCK_KEYS, "first_age": checks.optional(checks.whole(0, MAX_AGE))}
LIFE_TABLE_KEYS = {**WAGE_KEYS, "measure": checks.optional(checks.choice(*MORTALITY))}


@dataclass(frozen=True)
class File:
    """An open file, the user's keys for it, and the warnings that it has earned so far."""

    sheets: list[Sheet]
    keys: dict[str, Any]
    notes: list[str]


@contextmanager
def reading(what: str, path: FilePath, keys: Mapping[str, Any], rules: Mapping[str, checks.Rule]) -> Iterator[File]:
    """Open a file, and put its name in front of every refusal and warning."""
    notes: list[str] = []
    flaws: list[str] = []
    try:
        checked = checks.section(**rules)("", {**dict.fromkeys(rules), **keys})
        yield File(read_sheets(path, checked["sheet"], checked["encoding"], flaws), checked, notes)
    except InputError as error:
        raise InputError(f"Cannot read the {what} {path}: {'. Without them, '.join([*flaws, str(error)])}") from None
    for note in dict.fromkeys(flaws + notes):
        warnings.warn(f"{what.capitalize()} {path}: {note}.", OlgjaxWarning, stacklevel=4)


def listed(options: Iterable[str]) -> str:
    names = list(dict.fromkeys(options))
    return ", ".join(names if len(names) <= 36 else [*names[:12], f"... ({len(names)} in all) ...", *names[-12:]])
