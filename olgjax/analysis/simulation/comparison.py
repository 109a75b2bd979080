"""Two sets of histories under the same random numbers, summarised side by side."""

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import standard_error, weighted
from olgjax.olg.names import RISK, labels, records_among
from olgjax.olg.records import with_inequality
from olgjax.solver.histories import Series
from olgjax.solver.steady import SteadyState

CASES = ("baseline", "changed", "difference")
QUANTILES = {"p05": 0.05, "p25": 0.25, "p75": 0.75, "p95": 0.95}


def compared(before: Series, after: Series, weights: np.ndarray, steady: SteadyState) -> xarray.Dataset:
    """Every record, with axes (case, statistic, time) and perhaps age. There is a date for each row of `weights`."""
    dates, nodes = len(weights), np.asarray(steady.wealth_nodes)
    sides = [with_inequality({k: v[:dates] for k, v in series.items()}, nodes) for series in (before, after)]
    uncertain = weights.shape[-1] > 1

    def statistics(values: np.ndarray) -> list[np.ndarray]:
        means = weighted(values, weights)
        if not uncertain:
            return [means[..., 0]]
        return [means[..., 0], standard_error(means), *np.quantile(values, list(QUANTILES.values()), axis=-1)]

    variables = {}
    for name, meaning in records_among(sides[0] | sides[1]).items():
        # A rule that only one of the economies has pays nothing in the other. Without a bond there is no safe rate.
        absent = np.nan if name in RISK else float(name == "risky_share_by_age")
        like = sides[0].get(name, sides[1].get(name))
        old, new = (side[name] if name in side else np.full_like(like, absent) for side in sides)
        table = np.array([statistics(values) for values in (old, new, new - old)])
        variables[name] = (("case", "statistic", "time", "age")[: table.ndim], table, labels(*meaning))
    coordinates = {
        "case": list(CASES),
        "statistic": ["mean", "standard_error", *QUANTILES] if uncertain else ["mean"],
        "time": ("time", steady.economy.age_step * np.arange(dates), {"units": "year"}),
        "age": ("age", steady.ages, labels("year", "midpoint of the age cell")),
    }
    return xarray.Dataset(variables, coordinates)
