"""Single numbers of the model by dotted keys, such as pension.retirement_age or jumps.rates.0."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

from olgjax.errors import InputError


def dotted(given: Any, prefix: str = "") -> dict[str, Any]:
    """Nested sections under dotted keys, without a leading `model.`. Lists stay whole."""
    if not isinstance(given, Mapping):
        return {prefix.removesuffix(".").removeprefix("model."): given}
    return {key: leaf for name, part in given.items() for key, leaf in dotted(part, f"{prefix}{name}.").items()}


def as_change(values: Mapping[str, Any], settings: Mapping[str, Any], change: Any = None) -> dict[str, Any]:
    """`change` with these values too. An entry of a list brings the rest of it from the `settings`."""
    changed = copy.deepcopy(dict(change or {}))
    for key, value in values.items():
        parts: list[Any] = [int(part) if part.isdigit() else part for part in key.split(".")]
        here, known = changed, settings
        try:
            for part, following in itertools.pairwise(parts):
                known = known.get(part) if isinstance(known, Mapping) else None
                if isinstance(here, dict) and part not in here:
                    here[part] = copy.deepcopy(known) if isinstance(following, int) else {}
                here = here[part]  # pyright: ignore
            here[parts[-1]] = value  # pyright: ignore
        except (LookupError, TypeError):
            raise InputError(f"The model has no entry {key}. Entries of a list count from 0.") from None
    return changed
