"""The aggregate state."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

# JAX's in a kernel, and NumPy's between kernels. Only tests check it, or each use would need a cast.
if TYPE_CHECKING:
    Cohorts = Any
else:
    Cohorts = Float[Array | np.ndarray, "node age income sample"]

DEBT = "debt"
AUTHORITY = "authority"  # among a date's stocks, the debt of the authority that compensates for a reform


class State(eqx.Module):
    """All that the future depends on, beside the shock state. Every array has samples last.

    Attributes:
        cohorts: each cohort's distribution, as `Model.distribution` reads it.
        stocks: by name, whatever else one date hands to the next. That is `DEBT`, if it moves.
        date: the steps since time 0, where calendar time matters. All samples of a batch share it.
    """

    cohorts: Cohorts
    stocks: dict[str, Any] = eqx.field(default_factory=dict)
    date: Any = None
