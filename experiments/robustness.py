"""Solve economies far from the paper's with no tuning, and count those that converge.

python experiments/robustness.py [--steady 100] [--trained 30] [--hard 200] [--fiscal 30] [--risky 20] [--corners agg]
"""

import argparse
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import pandas as pd
from economy_draws import (
    Keywords,
    corner_economies,
    draw_economies,
    draw_fiscal_economies,
    draw_hard_economies,
    draw_risky_economies,
)

import olgjax


def attempt(keywords: Keywords, *, train: bool) -> dict[str, Any]:
    warnings.simplefilter("ignore", olgjax.OlgjaxWarning)  # the table has the notes
    started = time.perf_counter()
    try:
        economy = olgjax.economy(**keywords)
        steady = olgjax.steady_state(economy, throw=False)
    except olgjax.InputError as refusal:
        return dict.fromkeys(("steady", "trained")[: 1 + train], f"refused: {refusal}")
    row = {"interest_rate": steady.interest_rate, "mass_at_top": steady.mass_at_top, "steady": steady.status}
    row |= {"goods_market_gap": steady.goods_market_gap, "wealth_max": steady.economy.settings()["grid"]["wealth_max"]}
    row["notes"] = " | ".join(steady.notes)
    if train:
        row["trained"] = steady.status
    if train and steady.converged:
        solution = olgjax.solve(economy, accuracy="draft", throw=False)
        summary = solution.summary()
        row |= {"trained": solution.status, "relative_residual": summary["relative_residual"]["mean"]}
        row |= {"mass_at_top": summary["ergodic"]["mass_at_top"], "notes": " | ".join(solution.notes)}
    return row | {"seconds": round(time.perf_counter() - started)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steady", type=int, default=100, help="random economies whose steady state is solved")
    parser.add_argument("--trained", type=int, default=30, help="how many of them are also trained")
    parser.add_argument("--hard", type=int, default=200, help="steady states whose wealth outgrows the named grids")
    parser.add_argument("--fiscal", type=int, default=30, help="economies with work, taxes, debt and types, trained")
    parser.add_argument("--risky", type=int, default=20, help="economies with crashes and Epstein-Zin utility, trained")
    parser.add_argument("--corners", nargs="*", default=["agg"], help="the economies whose corners are trained")
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--sizes", type=int, nargs=2, metavar=("STEPS", "POINTS"), help="of a grid of your own")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2, help="processes; each needs up to 4 GB")
    parser.add_argument("--out", type=Path, default=Path("runs/robustness"))
    options = parser.parse_args()
    grid = {"age_steps": options.sizes[0], "wealth_points": options.sizes[1]} if options.sizes else options.grid
    cases = [
        (f"corners of {name}", label, keywords, True)
        for name in options.corners
        for label, keywords in corner_economies(name, grid).items()
    ]
    draws = draw_economies(options.steady, options.seed, grid)
    cases += [("draws", str(index), keywords, index < options.trained) for index, keywords in enumerate(draws)]
    hard = draw_hard_economies(options.hard, options.seed, grid)
    cases += [("hard draws", str(index), keywords, False) for index, keywords in enumerate(hard)]
    fiscal = draw_fiscal_economies(options.fiscal, options.seed, grid)
    cases += [("fiscal draws", str(index), keywords, True) for index, keywords in enumerate(fiscal)]
    risky = draw_risky_economies(options.risky, options.seed, grid)
    cases += [("risky draws", str(index), keywords, True) for index, keywords in enumerate(risky)]
    options.out.mkdir(parents=True, exist_ok=True)
    rows = []
    os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")  # the workers share the cores
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"), olgjax.tune_process) as pool:
        jobs = {pool.submit(attempt, keywords, train=train): (group, label) for group, label, keywords, train in cases}
        for job in as_completed(jobs):
            rows.append({"group": jobs[job][0], "case": jobs[job][1], **job.result()})
            print(", ".join(f"{v:.2g}" if isinstance(v, float) else str(v) for v in rows[-1].values()), flush=True)
            pd.DataFrame(rows).to_csv(options.out / "robustness.csv", index=False)
    for group, part in pd.DataFrame(rows).groupby("group"):
        for stage in part.columns.intersection(["steady", "trained"]):
            print(f"{group}, {stage}: {(part[stage] == 'converged').sum()} of {part[stage].count()} converged")
        gaps = abs(part["goods_market_gap"][part["steady"] == "converged"])
        print(f"{group}: the largest gap in a converged steady state's goods market is {gaps.max():.2%} of output")


if __name__ == "__main__":
    main()
