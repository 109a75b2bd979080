"""An exact high percentile of more numbers than fit in memory at once."""

import dataclasses
import math

import numpy as np

_SHARE = 1e-3


@dataclasses.dataclass
class Tail:
    """The largest thousandth of the numbers that are added. NaN counts as large."""

    most: int  # arrays that will be added, all of one size
    _added: int = 0
    _kept: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.float32))

    def add(self, numbers: np.ndarray) -> None:
        size, kept = math.ceil(_SHARE * self.most * numbers.size), self._kept
        for part in numbers:
            kept = np.concatenate([kept, part[~(part <= kept.min())] if len(kept) >= size else part.ravel()])
            kept = np.partition(kept, -size)[-size:] if len(kept) > size else kept
        self._kept, self._added = kept, self._added + numbers.size

    @property
    def p999(self) -> float:
        return float(np.sort(self._kept)[-math.ceil(_SHARE * self._added) :].min())

    @property
    def max(self) -> float:
        return float(self._kept.max())
