"""Warnings that are also kept, so that a result can save them as its `notes`."""

import contextlib
import contextvars
import warnings
from collections.abc import Collection, Iterable, Iterator

from olgjax.errors import OlgjaxWarning

_OPEN: contextvars.ContextVar[tuple[list[str], ...]] = contextvars.ContextVar("notes", default=())
_QUIET = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def noting(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """A list of the enclosing blocks' notes, then `earlier`, and then whatever is noted within this block."""
    enclosing = _OPEN.get()
    notes = list(dict.fromkeys([*(enclosing[-1] if enclosing else ()), *earlier]))
    token = _OPEN.set((*enclosing, notes))
    try:
        yield notes
    finally:
        _OPEN.reset(token)


@contextlib.contextmanager
def unnoted() -> Iterator[None]:
    """For a trial whose result is thrown away: nothing in it is kept or shown."""
    tokens = _OPEN.set(()), _QUIET.set(True)
    try:
        yield
    finally:
        _OPEN.reset(tokens[0])
        _QUIET.reset(tokens[1])


def note(text: str) -> None:
    """Keep a remark with the results that are under way."""
    for notes in _OPEN.get():
        if text not in notes:
            notes.append(text)


def withdraw(texts: Collection[str]) -> None:
    """Forget remarks about an attempt that is being replaced."""
    for notes in _OPEN.get():
        notes[:] = [text for text in notes if text not in texts]


def warn(text: str) -> None:
    """Keep it, and show it now."""
    note(text)
    if not _QUIET.get():
        warnings.warn(text, OlgjaxWarning, stacklevel=3)
