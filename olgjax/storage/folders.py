"""Output folders: claimed by one run at a time, written atomically, and never overwritten unasked."""

import contextlib
import csv
import importlib.metadata
import json
import math
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
from omegaconf import OmegaConf

from olgjax.errors import InputError

FORMAT_VERSION = 1
CHECKPOINTS = "olgjax-checkpoints"  # a folder inside an unfinished run's
_LOCK = ".olgjax.lock"
_UNFINISHED = ".olgjax-unfinished"  # lists the files that a run has begun, and has not yet finished


@contextlib.contextmanager
def claimed(folder: str | os.PathLike[str], names: Sequence[str], *, overwrite: bool) -> Iterator[Path]:
    """Hold a folder while the files called `names` are made. Files of a finished run stay until they are replaced."""
    path = Path(folder).expanduser()
    created = [each for each in (path, *path.parents) if not each.exists()]
    lock = filelock.FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {path}. Wait for it, or choose another folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write to the folder {path}: {error.strerror}. Choose another folder.") from None
    marker = path / _UNFINISHED
    try:
        begun = marker.read_text(encoding="utf-8").split() if marker.exists() else []
        taken = [name for name in names if (path / name).exists() and name not in begun]
        if taken and not overwrite:
            raise InputError(
                f"{path} already holds a finished run's {taken[0]}. Choose another folder, or replace it with "
                "overwrite=true (overwrite=True in Python)."
            )
        write_text(marker, "\n".join({*begun, *names} - set(taken)))
        yield path
        marker.unlink()
    finally:
        if marker.exists() and not any((path / name).exists() for name in marker.read_text(encoding="utf-8").split()):
            marker.unlink()
        with contextlib.suppress(OSError):
            (path / _LOCK).unlink(missing_ok=True)
        lock.release()
        with contextlib.suppress(OSError):  # those that are still empty
            for each in created:
                each.rmdir()


def mark_finished(folder: Path, names: Sequence[str]) -> None:
    """In a claimed folder, protect these files at once, whatever becomes of the rest of the run."""
    marker = folder / _UNFINISHED
    write_text(marker, "\n".join(set(marker.read_text(encoding="utf-8").split()) - set(names)))


def has_checkpoints(folder: Path) -> bool:
    return any((folder / CHECKPOINTS).glob("*.npz"))


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to. It takes the place of `path` only once it is whole and on the disk."""
    temporary = path.with_name(f".{path.name}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """With the format's version and those of the libraries. JSON has no NaN, so undefined numbers are null."""
    stamped = {"format_version": FORMAT_VERSION, **content, "versions": versions()}
    write_text(path, json.dumps(_finite(stamped), indent=2, allow_nan=False) + "\n")


def write_settings(path: Path, economy: Mapping[str, Any], others: Mapping[str, Any]) -> None:
    """An economy's settings, as `model_file=` takes them."""
    model = {key: value for key, value in economy.items() if key != "grid"}
    write_text(path, OmegaConf.to_yaml({**others, "grid": economy["grid"], "model": model}))


def read_json(path: Path, required: str, remedy: str = "Run the command that wrote it again.") -> dict[str, Any]:
    """A file of `write_json` that has this key."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict) and isinstance(version := content.get("format_version"), int | float):
        require_known_format(path, version)
    if not isinstance(content, dict) or required not in content:
        raise InputError(f"{path} is cut off, damaged or not olgjax's. {remedy}")
    return content


def flattened(content: Any, prefix: str = "") -> dict[str, Any]:
    """Nested sections under dotted keys. A list of sections is numbered, and any other stays whole."""
    if isinstance(content, list) and any(isinstance(entry, Mapping) for entry in content):
        content = dict(enumerate(content))
    if not isinstance(content, Mapping):
        return {prefix.removesuffix("."): content}
    return {key: leaf for name, part in content.items() for key, leaf in flattened(part, f"{prefix}{name}.").items()}


def require_known_format(path: Path, version: float) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version:g}, and this olgjax reads up to {FORMAT_VERSION}. "
            "Upgrade olgjax to open it."
        )


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    rows = [_finite(row) for row in rows]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
        writer = csv.DictWriter(file, names, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: as_text(value) for name, value in row.items()} for row in rows)


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from taking a user's text for a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("olgjax", "jax", "jaxlib", "equinox", "optax", "lineax", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
