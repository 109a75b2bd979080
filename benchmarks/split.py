"""Where a draft's time goes in a new process, and in a second solve of a nearby economy that starts from the first.

python benchmarks/split.py
"""

import argparse
import multiprocessing
from pathlib import Path
from typing import Any

from timing import Timeline, publish

import olgjax

ACTIVITIES = ("importing", "compiling", "steady state", "simulating", "sweeping", "fitting", "checking", "other")


def split(model: str, grid: str | None) -> list[dict[str, Any]]:
    timeline = Timeline()
    with timeline.doing("importing"):
        olgjax.tune_process(cache=False)
        from olgjax.engine import marching, sampling, session, sweeps
        from olgjax.solver import training
    timeline.watch_compiling()
    timeline.watch(training, "steady_state", "steady state")
    timeline.watch(sampling, "simulate_steps", "simulating")
    timeline.watch(marching, "sweep", "sweeping")
    for owner, name in ((marching, "projector"), (sweeps, "select_terms"), (sweeps, "stable_terms")):
        timeline.watch(owner, name, "fitting")
    timeline.watch(session.Session, "submit", "checking")
    timeline.watch(training, "assess", "checking")

    economy, solution, rows = olgjax.economy(model, grid=grid), None, []
    for name, rate in (("first", 0.12), ("second", 0.13)):
        solution = olgjax.solve(economy.replace(pension={"contribution_rate": rate}), accuracy="draft", init=solution)
        seconds = dict.fromkeys(ACTIVITIES, 0.0) | timeline.seconds()
        rows.append({"model": model, "solve": name, **seconds, "total": sum(seconds.values())})
        rows[-1]["of the first"] = rows[-1]["total"] / rows[0]["total"]
        rows[-1]["mean residual"] = solution.summary()["residual"]["mean"]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options, rows = parser.parse_args(), []
    for model in ("agg", "agg_idio"):
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            rows += fresh.apply(split, (model, options.grid))
    publish(rows, options.out / "split.csv")


if __name__ == "__main__":
    main()
