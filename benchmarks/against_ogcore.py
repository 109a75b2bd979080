"""A steady state and a transition with 80 ages, 7 types, elastic labour and debt, by olgjax and by OG-Core.

Each time is that of a whole process. OG-Core needs Python 3.12 or later, in an environment of its own:

uv venv --python 3.13 ogcore && uv pip install --python ogcore ogcore==0.25.3
python benchmarks/against_ogcore.py --python ogcore/bin/python

OG-Core solves its default economy, alone and with a Dask worker on each core, and the quicker counts. olgjax solves the
nearest economy that it has; docs/performance.md says how the two differ.
"""

import argparse
import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from timing import publish

OG_CORE = """
import sys
from distributed import Client
from ogcore.execute import runner
from ogcore.parameters import Specifications

if __name__ == "__main__":
    workers, time_path = int(sys.argv[1]), sys.argv[2] == "transition"
    client = Client(n_workers=workers, threads_per_worker=1, dashboard_address=None) if workers else None
    parameters = Specifications(baseline=True, num_workers=workers or 1, output_base="out", baseline_dir="out")
    runner(parameters, time_path=time_path, client=client)
"""
# OG-Core's defaults, where olgjax has the same parameter. Debt is the 60% of OG-Core's that is held at home.
ECONOMY: dict[str, Any] = {
    "preferences": {"risk_aversion": 1.5, "discount_rate": 0.041},
    "labour": {"kind": "separable", "frisch_elasticity": 0.4, "disutility": 1.0},
    "demography": {"first_age": 20, "last_age": 100, "population_growth": 0.0013},
    "income": {
        "types": {"shares": [0.25, 0.25, 0.2, 0.1, 0.1, 0.09, 0.01], "levels": [0.4, 0.6, 0.9, 1.2, 1.5, 2.3, 7.0]}
    },
    "firm": {"capital_share": 0.35, "productivity_growth": 0.03},
    "shocks": {"productivity": [1.0], "depreciation": [0.05], "switching_rates": [[0.0]]},
    "taxes": {"progressivity": 0.18, "capital_income": 0.2},
    "budget": {"spending": 0.05, "debt": 0.47, "closure": "labour"},
}
GRID = {"age_steps": 80, "wealth_points": 100, "wealth_max": 150}
# As in OG-Core, population growth slows down, debt rises, and the path has 320 years.
CHANGES = {
    "demography": ECONOMY["demography"] | {"population_growth": {"years": [0, 30], "values": [0.0068, 0.0013]}},
    "budget": ECONOMY["budget"] | {"debt": {"years": [20, 60], "values": [0.47, 1.2]}, "adjustment": 0.15},
}
JOBS = {"steady": ({}, []), "transition": (CHANGES, ["horizon=400", "years=320", "report=false"])}


def seconds_of(command: list[Any], folder: Path, limit: float, **environment: str) -> tuple[float, bool]:
    """With whether it finished within the limit."""
    started, log = time.perf_counter(), folder / "log.txt"
    with log.open("w") as file:
        options: dict[str, Any] = {"stdout": file, "stderr": file, "start_new_session": True}
        process = subprocess.Popen(command, cwd=folder, env=os.environ | environment, **options)
        try:
            if process.wait(limit):
                sys.exit(f"{command[:4]} failed:\n{log.read_text()[-2000:]}")
            return time.perf_counter() - started, True
        except subprocess.TimeoutExpired:
            return limit, False
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def ours(job: str, folder: Path, limit: float) -> dict[str, float]:
    changes, more = JOBS[job]
    (folder / "model.yaml").write_text(json.dumps({"model": ECONOMY | changes, "grid": GRID}))
    command = [sys.executable, "-m", "olgjax", job, "model_file=model.yaml", *more, "out=ours", "overwrite=true"]
    cache = str(folder / "compiled")
    return {run: seconds_of(command, folder, limit, JAX_COMPILATION_CACHE_DIR=cache)[0] for run in ("first", "later")}


def compare(job: str, options: argparse.Namespace) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, limit, finished, row = Path(scratch), options.limit, False, {"job": job}
        own = ours(job, folder, limit)
        (folder / "peer.py").write_text(OG_CORE)
        for workers in options.workers:
            seconds, ended = seconds_of([options.python.absolute(), "peer.py", str(workers), job], folder, limit)
            row[f"OG-Core, {workers} workers, s"] = f"{seconds:.0f}" if ended else f"over {seconds:.0f}"
            limit, finished = min(limit, seconds), finished or ended
            print(row, file=sys.stderr, flush=True)
    for run, seconds in own.items():
        row |= {f"olgjax, {run} run, s": seconds, f"ratio, {run} run": limit / seconds}
    return row | {"the ratios are": "exact" if finished else "lower bounds"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--python", type=Path, required=True, help="of an environment that has ogcore")
    parser.add_argument("--jobs", nargs="+", default=list(JOBS), choices=list(JOBS))
    parser.add_argument("--workers", nargs="+", type=int, default=[os.cpu_count(), 0], help="0 is without Dask")
    parser.add_argument("--limit", type=float, default=3600, help="the most seconds for a run")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    publish([compare(job, options) for job in options.jobs], options.out / "against_ogcore.csv")


if __name__ == "__main__":
    main()
