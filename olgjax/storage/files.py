"""Single files: each is written whole, and JSON is stamped with the version of its format."""

import contextlib
import csv
import importlib.metadata
import io
import json
import math
import os
import platform
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from olgjax.errors import InputError
from olgjax.formats import FORMAT_VERSION, migrate

AGAIN = "Run the command that wrote it again."
# What reading raises if a file is not as olgjax wrote it.
MALFORMED = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, AssertionError, RuntimeError),
    *(csv.Error, yaml.YAMLError, OmegaConfBaseException, zipfile.BadZipFile, zlib.error),
)


@contextlib.contextmanager
def reading(path: Path, remedy: str = AGAIN, fault: str = "cut off, damaged or not olgjax's") -> Iterator[None]:
    """Whatever the block finds missing or malformed is reported as a fault of this file."""
    try:
        yield
    except InputError:
        raise
    except MALFORMED as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        raise InputError(f"{path} is {fault}. {remedy}") from error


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


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Excel reads a CSV file as UTF-8 only after a byte-order mark. Plain ASCII needs none, and gets none."""
    marked = path.suffix == ".csv" and not text.isascii()
    write_bytes(path, text.encode("utf-8-sig" if marked else "utf-8", "backslashreplace"))


def write_texts(folder: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        write_text(folder / name, text)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """With the format's version and those of the libraries. JSON has no NaN, so undefined numbers are null."""
    stamped = {"format_version": FORMAT_VERSION, **content, "versions": versions()}
    finite = json.loads(json.dumps(stamped), parse_constant=lambda _: None)
    write_text(path, json.dumps(finite, indent=2) + "\n")


def write_settings(path: Path, economy: Mapping[str, Any], others: Mapping[str, Any]) -> None:
    write_text(path, settings_text(economy, others))


def settings_text(economy: Mapping[str, Any], others: Mapping[str, Any]) -> str:
    """An economy's settings, as `model_file=` takes them."""
    model = {key: value for key, value in economy.items() if key != "grid"}
    return OmegaConf.to_yaml({**others, "grid": economy["grid"], "model": model})


def parsed_settings(text: str) -> Any:
    return OmegaConf.to_container(OmegaConf.create(text), resolve=False)


def read_json(path: Path, required: str, remedy: str = AGAIN) -> dict[str, Any]:
    """A file of `write_json` that has this key, in the newest format."""
    with reading(path, remedy):
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        migrate(path, path.name, content)
        if required not in content:
            raise KeyError(required)
        return content


def flattened(content: Any, prefix: str = "") -> dict[str, Any]:
    """Nested sections under dotted keys. A list of sections is numbered, and any other stays whole."""
    if isinstance(content, list) and any(isinstance(entry, Mapping) for entry in content):
        content = dict(enumerate(content))
    if not isinstance(content, Mapping):
        return {prefix.removesuffix("."): content}
    return {key: leaf for name, part in content.items() for key, leaf in flattened(part, f"{prefix}{name}.").items()}


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    write_text(path, csv_text(rows, columns))


def csv_text(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> str:
    rows, text = list(rows), io.StringIO()
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writerow({name: _cell(name) for name in names})
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("olgjax", "jax", "jaxlib", "equinox", "optax", "lineax", "numpy"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would take a user's text for a formula
    return None if isinstance(value, float) and not math.isfinite(value) else value
