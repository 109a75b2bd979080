"""The goods market, which the solver never imposes: by Walras's law it clears, up to the grid's error."""

from collections.abc import Mapping

import numpy as np

from olgjax.olg.lattice import Lattice


def goods_market_gap(lattice: Lattice, path: np.ndarray, series: Mapping[str, np.ndarray]) -> dict[str, float]:
    """|output - C - (δ + n + g)·K - K̇| over output, along a simulated history."""
    growth = float(lattice.population_growth) + float(np.asarray(lattice.firm.productivity_growth))
    capital, output = series["capital"], series["output"]
    left = output - series["consumption"] - (np.asarray(lattice.depreciation)[path] + growth) * capital
    gaps = np.abs(left[:-1] - np.diff(capital) / float(lattice.step)) / output[:-1]
    return {"mean": float(gaps.mean()), "max": float(gaps.max())}
