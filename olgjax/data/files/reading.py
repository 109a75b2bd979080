"""What all readers share: the keys that steer them, and the way they complain."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from olgjax.data import checks
from olgjax.data.files.labels import MAX_AGE, MORTALITY, clean
from olgjax.data.files.sheets import FilePath, Sheet, read_sheets
from olgjax.errors import InputError
from olgjax.notes import warn

_label = checks.optional(lambda _, value: clean(str(value)) or None)
SHOCK_KEYS: dict[str, checks.Rule] = dict.fromkeys(("column", "sheet", "region", "encoding"), _label)
WAGE_KEYS = {"year": _label, "sex": _label, **SHOCK_KEYS, "first_age": checks.optional(checks.whole(0, MAX_AGE))}
LIFE_TABLE_KEYS = {**WAGE_KEYS, "measure": checks.optional(checks.choice(*MORTALITY))}
PROJECTION_KEYS = {name: rule for name, rule in LIFE_TABLE_KEYS.items() if name != "year"} | {"variant": _label}


class File(NamedTuple):
    sheets: list[Sheet]
    keys: dict[str, Any]
    notes: list[str]  # they become warnings


@contextmanager
def reading(what: str, path: FilePath, keys: dict[str, Any], rules: dict[str, checks.Rule]) -> Iterator[File]:
    """Open a file, and put its name in front of every refusal and warning."""
    notes: list[str] = []
    try:
        keys = checks.section(**rules)("", dict.fromkeys(rules) | keys)
        yield File(read_sheets(path, keys["sheet"], keys["encoding"], notes), keys, notes)
    except InputError as error:
        raise InputError(f"Cannot read the {what} {path}: {'; '.join([*notes, str(error)])}") from None
    for note in dict.fromkeys(notes):
        warn(f"{what.capitalize()} {path}: {note}.")
