"""The aggregate state."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float


class State(eqx.Module):
    """All that the future depends on, beside the shock state. Every array has samples last.

    Attributes:
        cohorts: each cohort's distribution, as `Model.distribution` reads it.
        stocks: by name, whatever else one date hands to the next. The paper's economies have none.
    """

    cohorts: Float[Array | np.ndarray, "node age income sample"]
    stocks: dict[str, Any] = eqx.field(default_factory=dict)
