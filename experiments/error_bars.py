"""Whether `total_error` is honest: seeded reforms at `draft`, against `high` on a grid twice as fine.

python experiments/error_bars.py [--age-steps 40] [--wealth-points 52] [--reforms 10]

The fine answers are kept under --out, so a second run repeats only the drafts.
"""

import argparse
import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray

import olgjax

RANGES = {
    "pension.contribution_rate": (0.09, 0.15),
    "pension.retirement_age": (63.0, 68.0),
    "pension.defined_benefit": (0.3, 1.0),
    "pension.earnings_link": (0.05, 0.3),
    "taxes.labour": (0.01, 0.05),
    "taxes.capital_income": (0.05, 0.25),
}


def drawn(seed: int) -> tuple[dict[str, Any], str]:
    """A change of one key or two, and where it starts from. The first key takes each in turn."""
    generator, keys, change = np.random.default_rng(seed), list(RANGES), {}
    for key in [keys[seed % len(keys)], *generator.choice(keys, seed // len(keys) % 2)]:
        section, name = str(key).split(".")
        change.setdefault(section, {})[name] = round(generator.uniform(*RANGES[key]), 3)
    return change, str(generator.choice(["mean", "mean", "slump", "boom"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--age-steps", type=int, default=40)
    parser.add_argument("--wealth-points", type=int, default=52)
    parser.add_argument("--reforms", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("runs/error_bars"))
    options = parser.parse_args()
    olgjax.tune_process()
    warnings.simplefilter("ignore", olgjax.OlgjaxWarning)
    options.out.mkdir(parents=True, exist_ok=True)
    ages, points = options.age_steps, options.wealth_points
    economy = olgjax.economy("agg_idio", grid={"age_steps": ages, "wealth_points": points, "wealth_max": 60})
    finer = economy.replace(grid={"age_steps": 2 * ages, "wealth_points": 2 * points - 1})
    draft = olgjax.solve(economy, accuracy="draft")
    high = functools.cache(lambda: olgjax.solve(finer, accuracy="high", seed=1))
    rows, cohorts = [], []
    for seed in range(options.reforms):
        change, start = drawn(seed)
        kept = options.out / f"high_{ages}_{points}_{seed}.nc"
        if not kept.exists():
            olgjax.reform(high(), change, start=start, seed=1, grid_error=False).to_netcdf(kept, engine="h5netcdf")
        found, answer = olgjax.reform(draft, change, start=start), xarray.load_dataset(kept, engine="h5netcdf")
        found.to_netcdf(options.out / f"draft_{ages}_{points}_{seed}.nc", engine="h5netcdf")
        miss = abs(found.consumption_equivalent - answer.consumption_equivalent)
        cohorts.append(pd.DataFrame({"miss": 100 * miss, "error": 100 * found.total_error.sel(miss.coords)}))
        rows.append({"change": change, "start": start, **_judged(cohorts[-1])})
        print(rows[-1], flush=True)
    print(pd.DataFrame([*rows, {"change": "all", **_judged(pd.concat(cohorts))}]).to_string(index=False))


def _judged(cohorts: pd.DataFrame) -> dict[str, float]:
    """In percentage points."""
    miss, error = cohorts["miss"].to_numpy(), cohorts["error"].to_numpy()
    figures = {"within two errors": np.mean(miss <= 2 * error), "median error": np.median(error)}
    figures |= {"median miss": np.median(miss), "largest miss over error": np.max(miss / error)}
    return {name: round(float(figure), 4) for name, figure in figures.items()}


if __name__ == "__main__":
    main()
