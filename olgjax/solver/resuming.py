"""Where solves keep their checkpoints. A command names the place once, for every solve that it leads to."""

import contextlib
import contextvars
import hashlib
import json
from collections.abc import Callable, Iterator

from olgjax.engine.checkpoints import Keeper

_KEEPERS: contextvars.ContextVar[Callable[[str], Keeper] | None] = contextvars.ContextVar("keepers", default=None)


@contextlib.contextmanager
def keeping_checkpoints(keeper_named: Callable[[str], Keeper]) -> Iterator[None]:
    token = _KEEPERS.set(keeper_named)
    try:
        yield
    finally:
        _KEEPERS.reset(token)


def keeper_for(*settings: object) -> Keeper | None:
    """For the one training run that these plain settings describe."""
    keeper_named = _KEEPERS.get()
    return None if keeper_named is None else keeper_named(hash_of(settings).hex()[:12])


def hash_of(settings: object) -> bytes:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).digest()
