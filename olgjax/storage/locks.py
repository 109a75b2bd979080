"""One run at a time in a folder."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

from olgjax.errors import InputError
from olgjax.notes import warn

_LOCK, _LEASE = ".olgjax.lock", ".olgjax.lease"
_LEASE_SECONDS = 30.0
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. Those that were made for it are removed again if they stay empty."""
    with contextlib.ExitStack() as held:
        try:
            held.callback(remove_if_empty, *(each for each in (folder, *folder.parents) if not each.exists()))
            folder.mkdir(parents=True, exist_ok=True)
            held.callback(_release, _acquired(folder), folder / _LOCK)
        except filelock.Timeout:
            raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another folder.") from None
        except OSError as error:
            if error.errno in _NO_ROOM:
                error.add_note(f"Cannot write to the folder {folder}.")
                raise
            raise InputError(f"Cannot write to the folder {folder}: {error.strerror}. Choose another folder.") from None
        yield


def remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()


def _acquired(folder: Path) -> filelock.BaseFileLock:
    """The system's lock, which ends with its process. Without one, a lease, which ends when nobody renews it."""
    try:
        lock = filelock.FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False)
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        if (folder / _LEASE).exists():
            warn(f"Waiting about {_LEASE_SECONDS:g} seconds at most, to see whether the run in {folder} is alive.")
        lock = filelock.SoftFileLease(folder / _LEASE, lease_duration=_LEASE_SECONDS, timeout=1.2 * _LEASE_SECONDS)
        lock.acquire()
    return lock


def _release(lock: filelock.BaseFileLock, file: Path) -> None:
    """The file goes while it is held, so that it is never another run's by then."""
    try:
        file.unlink(missing_ok=True)
    except OSError:  # Windows removes no open file, which also protects the next run's
        lock.release()
        with contextlib.suppress(OSError):
            file.unlink()
    else:
        lock.release()
