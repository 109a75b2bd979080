"""Where solves keep their checkpoints. A command names the place once, for every solve that it leads to."""

import contextlib
import contextvars
import hashlib
import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from olgjax.engine.checkpoints import Keeper
from olgjax.olg.parameters import Economy

_ROUNDINGS = 16  # units in the last place

_KEEPERS: contextvars.ContextVar[Callable[[list[str]], Keeper] | None] = contextvars.ContextVar("keepers", default=None)


@contextlib.contextmanager
def keeping_checkpoints(keeper_named: Callable[[list[str]], Keeper]) -> Iterator[None]:
    token = _KEEPERS.set(keeper_named)
    try:
        yield
    finally:
        _KEEPERS.reset(token)


def keeper_for(economy: Economy, *settings: object) -> Keeper | None:
    """For the one training run of this economy that these plain settings describe.

    It has a list of names, and goes by the first unless a file has another. A reform's scale of labour is computed, so
    another machine or release may have rounded it otherwise.
    """
    keeper_named = _KEEPERS.get()
    if keeper_named is None:
        return None
    asked = asked_settings(economy)
    scale = asked["income"]["labour_scale"]
    nearby = sorted(range(-_ROUNDINGS, _ROUNDINGS + 1), key=abs)
    scales = [scale] if scale is None else [scale + float(units * np.spacing(scale)) for units in nearby]
    variants = (asked | {"income": asked["income"] | {"labour_scale": each}} for each in scales)
    return keeper_named([hash_of((variant, *settings)).hex()[:12] for variant in variants])


def asked_settings(economy: Economy) -> dict[str, Any]:
    """Without the scale of labour, if that is the one that a new economy gets."""
    settings = economy.settings()
    if not economy._origin.scale_is_set and math.isclose(economy._unscaled_labour() * economy.income.labour_scale, 1):
        settings["income"]["labour_scale"] = None
    return settings


def hash_of(settings: object) -> bytes:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).digest()
