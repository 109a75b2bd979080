"""A folder's record of the files that olgjax wrote there. docs/saved-runs.md gives its layout."""

import codecs
import dataclasses
import hashlib
import json
import re
from pathlib import Path

from olgjax.errors import InputError
from olgjax.formats import ENTRY, migrate
from olgjax.storage.files import MALFORMED, write_json

RECORD = ".olgjax-files.json"
BEGUN = ".olgjax-unfinished"  # in format 1, lists the files of a run that did not finish
_INSIDE_THE_FOLDER = re.compile(r"([\w-]+/)*\w[\w.-]*")


@dataclasses.dataclass(frozen=True)
class Entry:
    command: str  # whose result the file is part of
    sha256: str
    finished: bool = True  # what a failed run left may be replaced unasked

    def describes(self, path: Path) -> bool:
        """Whether the file is still as olgjax wrote it."""
        try:
            return not path.is_symlink() and path.is_file() and content_digest(path.read_bytes()) == self.sha256
        except OSError:
            return False


Record = dict[str, Entry]  # by the file's path inside the folder, in the order of writing


def content_digest(content: bytes) -> str:
    """A copy or an editor may change line endings and the byte-order mark, and that is no edit."""
    return hashlib.sha256(content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n")).hexdigest()


def read_record(path: Path) -> Record | None:
    """None if it is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
        migrate(path, RECORD, content)
        record = {name: Entry(**ENTRY.fields(entry)) for name, entry in content["files"].items()}
    except InputError:
        raise
    except MALFORMED:
        return None
    texts = all(isinstance(entry.command, str) and isinstance(entry.sha256, str) for entry in record.values())
    return record if texts and all(map(_INSIDE_THE_FOLDER.fullmatch, record)) else None


def write_record(path: Path, record: Record) -> None:
    write_json(path, {"files": {name: ENTRY.stored(entry) for name, entry in record.items()}})
