"""The names under which a training run keeps its checkpoints."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from olgjax.data.first_budgets import with_first_budgets
from olgjax.data.later_keys import deciding
from olgjax.engine.checkpoints import CheckpointStore
from olgjax.olg.parameters import unscaled_labour
from olgjax.solver.economies import Economy, origin_of

Stores = Callable[[list[str]], CheckpointStore]  # from `checkpoint_names`
_ROUNDINGS = 16  # units in the last place


def checkpoint_names(economy: Economy, method: dict[str, Any], stage: object) -> list[str]:
    """For one stage of training this economy by this method.

    It goes by the first unless a file has another. A reform's scale of labour is computed, so another machine or
    release may have rounded it otherwise.
    """
    method = deciding({"model": asked_settings(economy), **method})
    asked = method.pop("model")
    scale = asked["income"]["labour_scale"]
    nearby = sorted(range(-_ROUNDINGS, _ROUNDINGS + 1), key=abs)
    scales = [scale] if scale is None else [scale + float(units * np.spacing(scale)) for units in nearby]
    variants = (asked | {"income": asked["income"] | {"labour_scale": each}} for each in scales)
    return [hash_of((variant, method, stage)).hex()[:12] for variant in variants]


def as_begun(economy: Economy, method: dict[str, Any], stores: Stores | None) -> dict[str, Any]:
    """This method, unless the checkpoints are of a run that began when its names meant other budgets."""
    if stores is None:
        return method
    earlier = (each for each in with_first_budgets(method) if each != method)
    return next((each for each in earlier if not stores(checkpoint_names(economy, each, "first")).is_empty()), method)


def asked_settings(economy: Economy) -> dict[str, Any]:
    """Without the scale of labour, if that is the one that a new economy gets."""
    settings = economy.settings()
    if not origin_of(economy).scale_is_set and math.isclose(unscaled_labour(economy) * economy.income.labour_scale, 1):
        settings["income"]["labour_scale"] = None
    return settings


def hash_of(settings: object) -> bytes:
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).digest()
