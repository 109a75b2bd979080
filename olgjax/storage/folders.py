"""Output folders. A result is written whole, and takes the place of no file but those on record as olgjax's.

A command holds its folder with `claimed` before it works, and puts each result there through `writing`.
"""

import contextlib
import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from olgjax.data import checks
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.storage.locks import locked
from olgjax.storage.record import BEGUN, RECORD, Entry, Record, content_digest, read_record, write_record
from olgjax.storage.staging import clear_stage, exchange, files_in, set_aside, staged

CHECKPOINTS = "olgjax-checkpoints"  # a folder inside an unfinished run's
CHECKPOINT_NAMES = "[0-9a-f]" * 12 + ".npz"
ADDITIONS = ("simulate", "impulse", "check")  # these commands' results are made from a trained solution
_OUTDATES: dict[str, tuple[str, ...]] = dict.fromkeys(("train", "reform"), (*ADDITIONS, "report"))
_OUTDATES |= dict.fromkeys(("steady", "calibrate", "transition", "compare"), ("report",))


@contextlib.contextmanager
def claimed(
    folder: str | os.PathLike[str], names: Sequence[str], *, overwrite: bool, inputs: Collection[Path] = ()
) -> Iterator[Path]:
    """Hold a folder while the files called `names` are made. `inputs` are the files that they are made from."""
    path, overwrite = user_path("folder", folder), checks.flag("overwrite", overwrite)
    with locked(path):
        clear_stage(path)
        ours = require_room(path, names)
        taken = [name for name, entry in ours.items() if entry.finished and not overwrite]
        for name in taken:
            if any(os.path.exists(each) and each.samefile(path / name) for each in inputs):
                raise InputError(f"{path / name} is an input of this command, and in its way. Choose another folder.")
        if taken:
            raise InputError(
                f"{path} already holds a finished run's {taken[0]}. Choose another folder, or replace it with "
                "overwrite=true (overwrite=True in Python)."
            )
        yield path


def require_room(folder: Path, names: Sequence[str]) -> Record:
    """Refuse if a user's file is in the way of these. Returns the entries of those that exist, which are olgjax's."""
    record = recorded(folder) if any(os.path.lexists(folder / name) for name in names) else {}
    if obstacle := _obstacle(folder, names, record):
        raise InputError(f"{obstacle}. Move it, or choose another folder.")
    return {name: record[name] for name in names if (folder / name).exists()}


@contextlib.contextmanager
def writing(folder: Path, command: str, *, finished: bool = True) -> Iterator[Path]:
    """An empty folder for the files of a command's result. When the block ends, they all move to the claimed `folder`.

    The result that they replace goes at the same time, and so does whatever was made from it.
    """
    try:
        with staged(folder) as stage:
            yield stage
            digests = {name: content_digest((stage / name).read_bytes()) for name in files_in(stage)}
            new = {name: Entry(command, found, finished) for name, found in digests.items()}
            write_record(stage / RECORD, new)
            edited = _put_in_place(folder, command, new)
    except OSError as error:
        error.add_note(f"The new files are not in {folder}, and no earlier result there is lost")
        raise
    with contextlib.suppress(OSError):
        (folder / BEGUN).unlink()
    if edited:
        message = f"Changed since olgjax wrote them, and so kept in {folder}, though they show the earlier result"
        warn(f"{message}: {', '.join(edited)}.")


def recorded(folder: Path) -> Record:
    """Its record or, if it has none that can be read, the files whose content shows them to be olgjax's."""
    if (record := read_record(folder / RECORD)) is not None:
        return record
    from olgjax.storage.recognition import recognised  # loads JAX, which a grid's own process must not

    return recognised(folder)


def has_checkpoints(folder: Path) -> bool:
    return any((folder / CHECKPOINTS).glob(CHECKPOINT_NAMES))


def _put_in_place(folder: Path, command: str, new: Record) -> list[str]:
    """Returns the outdated files that stay, since the user has edited them."""
    record = recorded(folder)
    if obstacle := _obstacle(folder, new, record):
        raise InputError(f"{obstacle}. The new files are in {set_aside(folder)} instead.")
    outdated = _outdated(record, {command, *(record[name].command for name in new if name in record)})
    old = [name for name in outdated if record[name].describes(folder / name)]
    edited = [name for name in outdated if name not in old and (folder / name).exists()]
    try:
        exchange(folder, old, new, {name: entry for name, entry in record.items() if name not in outdated} | new)
    except PermissionError as error:  # Windows moves no file that another program has open
        error.add_note(f"Another program may have that file open. The new files are kept in {set_aside(folder)}")
        raise
    return edited


def _obstacle(folder: Path, names: Iterable[str], record: Record) -> str | None:
    for name in names:
        path = folder / name
        if os.path.lexists(path.parent) and not path.parent.is_dir():
            return f"{path.parent} is a file, where olgjax needs a folder"
        if os.path.lexists(path) and name not in record:
            return f"{path} is in the way, and olgjax replaces only files that it knows to be its own and unchanged"
        if os.path.lexists(path) and not record[name].describes(path):
            return f"{path} is in the way, and has been changed since olgjax wrote it"
    return None


def _outdated(record: Record, replaced: set[str]) -> list[str]:
    """The files of the commands whose results are replaced, and those that were made from them."""
    order = list(dict.fromkeys(entry.command for entry in record.values()))
    replaced = replaced.intersection(order)
    outdated = replaced.union(*(_OUTDATES.get(command, ()) for command in replaced))
    if "report" in order and replaced.intersection(ADDITIONS, order[: order.index("report")]):
        outdated.add("report")  # it shows those that were there when it was drawn
    return [name for name, entry in record.items() if entry.command in outdated]
