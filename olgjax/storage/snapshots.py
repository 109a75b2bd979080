"""Files of named arrays with a JSON manifest among them, and no pickle: solutions and checkpoints."""

import contextlib
import json
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from olgjax.engine.checkpoints import Snapshot
from olgjax.errors import InputError
from olgjax.storage.files import FORMAT_VERSION, replacing, require_known_format, versions


def write_snapshot(path: Path, kind: str, snapshot: Snapshot) -> None:
    manifest = {"kind": f"olgjax {kind}", "format_version": FORMAT_VERSION, "versions": versions(), **snapshot.facts}
    arrays = {name: np.asarray(array) for name, array in snapshot.arrays.items()}
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextlib.contextmanager
def reading_snapshot(path: Path, kind: str, remedy: str) -> Iterator[Snapshot]:
    """Whatever the block finds missing or malformed in the file is reported as damage to it."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            manifest = json.loads(arrays["manifest"].tobytes())
            if manifest["kind"] != f"olgjax {kind}":
                raise KeyError("kind")
            require_known_format(path, manifest["format_version"])
            yield Snapshot(manifest, dict(arrays))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is cut off, damaged or not an olgjax {kind} ({type(error).__name__}). {remedy}"
        ) from None
