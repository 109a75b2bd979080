"""Perfect foresight of any path of technology, which the tests of aggregate risk compare with."""

import equinox as eqx
import numpy as np

from olgjax.olg.calendar import Calendar
from olgjax.solver.foresight import foreseen_path
from olgjax.solver.steady import equilibrium_of


def path_to(steady, dates, productivity=None, depreciation=None, *, start=None):
    """With these amounts added at each date."""
    found = equilibrium_of(steady)
    calendar = Calendar.of(found.model, 1 if productivity is None else dates + 1)
    if productivity is not None:
        shocks = calendar.models[0].shocks
        added = np.append(productivity, 0)[:, None], np.append(depreciation, 0)[:, None]
        new = eqx.tree_at(
            lambda s: (s.productivity, s.depreciation),
            shocks,
            (shocks.productivity + added[0], shocks.depreciation + added[1]),
        )
        calendar = eqx.tree_at(lambda each: each.models[0].shocks, calendar, new)
    return foreseen_path(calendar, start or found.state, steady, dates, 1e-8)
