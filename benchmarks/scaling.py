"""Time and peak memory as the grid, the samples, the simulated years, the dates and the types grow tenfold.

All are drafts of agg_idio but two: the dates are those of a path without risk, whose policy changes for a quarter,
and the types are added to agg.

Each point is a new process. Its time leaves out importing and compiling, which would flatter the ratios.

python benchmarks/scaling.py
"""

import argparse
import functools
import multiprocessing
import resource
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from timing import Timeline, gigabytes, publish

import olgjax


class Case(NamedTuple):
    ages: int = 150
    nodes: int = 205
    samples: int = 192
    years: int = 0  # if any, simulate the solution of the default case instead of solving
    dates: int = 0  # if any, those of a transition
    types: int = 0


SERIES = {
    "Wealth points": {nodes: Case(nodes=nodes) for nodes in (65, 205, 650)},
    "Age steps times wealth points": {a * n: Case(a, n) for a, n in ((84, 115), (150, 205), (266, 364))},
    "Samples": {samples: Case(samples=samples) for samples in (192, 640, 1920)},
    "Simulated years": {years: Case(years=years) for years in (500, 1600, 5000)},
    "Dates": {dates: Case(75, 100, dates=dates) for dates in (200, 632, 2000)},
    "Types": {types: Case(nodes=65, types=types) for types in (2, 6, 20)},
}


def measure(case: Case, saved: Path) -> dict[str, float]:
    olgjax.tune_process(cache=False)
    solve, simulate, transition = olgjax.solve, olgjax.simulate, olgjax.transition
    grid, horizon = {"age_steps": case.ages, "wealth_points": case.nodes}, case.dates * 75 / case.ages
    economy = olgjax.economy("agg_idio", grid=grid)
    if case.types:
        types = {"shares": [1 / case.types] * case.types, "levels": np.linspace(0.7, 1.3, case.types).tolist()}
        economy = olgjax.economy("agg", grid=grid, income={"types": types})
    solution = olgjax.load(saved) if case.years else None
    timeline = Timeline()
    timeline.watch_compiling()
    if case.dates:
        rising = {"years": [0, horizon / 4], "values": [0.12, 0.16]}
        transition(economy.replace(pension={"contribution_rate": rising}), horizon=horizon)
    elif solution is None:
        solution = solve(economy, accuracy={"name": "draft", "samples": case.samples})
    else:
        simulate(solution, years=case.years)
    seconds, peak = timeline.seconds()["other"], gigabytes(resource.getrusage(resource.RUSAGE_SELF))
    if solution is not None and case == Case():
        olgjax.save(solution, saved, overwrite=True)
    return {"seconds": seconds, "GB": peak}


@functools.cache
def in_a_new_process(case: Case, saved: Path) -> dict[str, float]:
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        return fresh.apply(measure, (case, saved))


def draw(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    panels = figure.subplots(2, len(SERIES), sharex="col", sharey="row")
    for (what, rows), (above, below) in zip(table.groupby("what", sort=False), panels.T, strict=True):
        size, seconds = rows["size"].to_numpy(), rows["seconds"].to_numpy()
        above.loglog(size, seconds, "o-", label="measured")
        above.loglog(size, seconds[0] * size / size[0], "--", color="grey", label="in proportion")
        below.plot(size, rows["GB"], "o-")
        below.set(xlabel=what, ylim=(0, 1.1 * table["GB"].max()), xticks=size)
        below.xaxis.set(major_formatter="{x:,.0f}", minor_formatter="")
    panels[0, 0].set_ylabel("Seconds")
    panels[0, 0].yaxis.set(major_formatter="{x:g}", minor_formatter="")
    panels[0, 0].legend(frameon=False)
    panels[1, 0].set_ylabel("Peak memory, GB")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options, rows = parser.parse_args(), []
    for what, cases in SERIES.items():
        first = len(rows)
        for size, case in cases.items():
            rows.append({"what": what, "size": size, **in_a_new_process(case, options.out / "scaling_run")})
            rows[-1]["times the smallest"] = rows[-1]["seconds"] / rows[first]["seconds"]
            print(rows[-1], file=sys.stderr)
    publish(rows, options.out / "scaling.csv")
    draw(pd.DataFrame(rows), options.out / "scaling.png")


if __name__ == "__main__":
    main()
