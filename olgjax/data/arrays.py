"""A user's value as an array."""

from typing import Any

import numpy as np

from olgjax.data import checks


def as_array(key: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except (ValueError, TypeError):
        checks.refuse(key, value, "a number, or a list or table of numbers whose rows are all of one length")
