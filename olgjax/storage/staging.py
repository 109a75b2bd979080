"""Exchanging a folder's files for new ones, all or none.

The new files wait in `new/`, with a record of their own. The old ones move out to `old/` before the first new one moves
in, so the two never stand side by side. The folder's next record moves in last. Until it has, the exchange is undone
after any failure: at once or, after a kill, by the next command that uses the folder.
"""

import contextlib
import errno
import itertools
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from olgjax.errors import InputError
from olgjax.storage.locks import locked, remove_if_empty
from olgjax.storage.record import RECORD, Record, read_record, write_record

_STAGE = Path(".olgjax-staging")
_NEW, _OLD, _NEXT_RECORD = _STAGE / "new", _STAGE / "old", _STAGE / "next.json"
_ASIDE = "olgjax-set-aside"


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """An empty place for new files, in a folder that is locked."""
    clear_stage(folder)
    try:
        (folder / _NEW).mkdir(parents=True)
        yield folder / _NEW
    finally:
        clear_stage(folder)


def exchange(folder: Path, old: Collection[str], new: Collection[str], record: Record) -> None:
    write_record(folder / _NEXT_RECORD, record)
    for name in old:
        _move(folder / name, folder / _OLD / name)
    for name in new:
        _move(folder / _NEW / name, folder / name)
    _move(folder / _NEXT_RECORD, folder / RECORD)
    _remove_empty_parts(folder, old)


def set_aside(folder: Path) -> Path:
    """Keep new files that cannot take their place, as a folder of their own."""
    _undo(folder)
    places = (folder / (f"{_ASIDE}-{count}" if count > 1 else _ASIDE) for count in itertools.count(1))
    place = next(path for path in places if not os.path.lexists(path))
    (folder / _NEW).rename(place)
    return place


def clear_stage(folder: Path) -> None:
    """In a folder that is locked."""
    _undo(folder)
    shutil.rmtree(folder / _STAGE, ignore_errors=True)


def restore(folder: Path) -> None:
    """Before a folder is read, bring back the result that a killed run was about to replace."""
    if os.path.exists(folder / _NEXT_RECORD):
        with contextlib.suppress(InputError), locked(folder):  # a run that is alive sees to that itself
            clear_stage(folder)


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _undo(folder: Path) -> None:
    """This too may be killed at any point, and begun again."""
    if not (folder / _NEXT_RECORD).exists():
        return
    new = read_record(folder / _NEW / RECORD) or {}
    for name, entry in new.items():
        if not (folder / _NEW / name).exists() and entry.describes(folder / name):
            _move(folder / name, folder / _NEW / name)
    for name in files_in(folder / _OLD):
        if not os.path.lexists(folder / name):
            _move(folder / _OLD / name, folder / name)
    (folder / _NEXT_RECORD).unlink()
    _remove_empty_parts(folder, new)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.move(source, target)  # figures/ may be a link to another disk


def _remove_empty_parts(folder: Path, names: Iterable[str]) -> None:
    parts = {(folder / name).parent for name in names if "/" in name}
    remove_if_empty(*(part for part in parts if not part.is_symlink()))
