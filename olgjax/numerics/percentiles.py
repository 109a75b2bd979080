"""An exact high percentile of more numbers than fit in memory at once."""

import math

import numpy as np


def largest(kept: np.ndarray, batch: np.ndarray, batches: int) -> np.ndarray:
    """The largest thousandth of all `batches` equal batches, given those `kept` so far and one more batch.

    After the last batch, their minimum is the 99.9th percentile. NaN counts as large.
    """
    size = math.ceil(1e-3 * batch.size * batches)
    for part in batch:
        kept = np.concatenate([kept, part[~(part <= kept.min())] if len(kept) >= size else part.ravel()])
        kept = np.partition(kept, -size)[-size:] if len(kept) > size else kept
    return kept
