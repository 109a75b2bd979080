"""Files of named arrays with a JSON manifest among them, and no pickle: solutions and checkpoints."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from olgjax.engine.checkpoints import Snapshot
from olgjax.formats import FORMAT_VERSION, migrate
from olgjax.storage.files import reading, replacing, versions


def write_snapshot(path: Path, kind: str, snapshot: Snapshot) -> None:
    manifest = {"kind": f"olgjax {kind}", "format_version": FORMAT_VERSION, "versions": versions(), **snapshot.facts}
    arrays = {name: np.asarray(array) for name, array in snapshot.arrays.items()}
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


@contextlib.contextmanager
def reading_snapshot(path: Path, kind: str, remedy: str) -> Iterator[Snapshot]:
    """In the newest format. Whatever the block finds missing or malformed in the file is reported as damage to it."""
    with reading(path, remedy, f"cut off, damaged or not an olgjax {kind}"):
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        manifest = json.loads(arrays["manifest"].tobytes())
        if manifest["kind"] != f"olgjax {kind}":
            raise KeyError("kind")
        migrate(path, kind, manifest)
        yield Snapshot(manifest, arrays)
