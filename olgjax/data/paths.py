"""From a user's value to a path."""

import errno
import os
from pathlib import Path

from olgjax.data import checks

_LONGEST_NAME = 255  # bytes, on the common file systems
_INSIDE = "x" * 100  # as long as any name that olgjax makes inside a folder


def user_path(key: str, value: object) -> Path:
    """With `~` expanded. A `~name` that is nobody's home stays as it is."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str):
        checks.refuse(key, value, "the path of a file or folder")
    try:
        path = Path(os.path.expanduser(text))
        too_long = any(len(os.fsencode(name)) > _LONGEST_NAME for name in path.parts) or _too_long(path / _INSIDE)
    except ValueError:
        checks.refuse(key, text, "a path", "It has a character that no file's name may have.")
    if too_long:
        checks.refuse(key, text, "a shorter path", "It is too long for the file system.")
    return path


def _too_long(path: Path) -> bool:
    try:
        path.lstat()
    except OSError as error:
        return error.errno == errno.ENAMETOOLONG
    return False
