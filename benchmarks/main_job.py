"""Time, peak memory and residuals of the main job, each run in a new process with nothing cached.

python benchmarks/main_job.py --accuracies draft standard --seeds 0 1 2
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from olgjax.data.paper import RESIDUALS


def measure(folder: Path, overrides: list[str]) -> tuple[float, float]:
    """The whole process's seconds and peak gigabytes."""
    command = [sys.executable, "-m", "olgjax.train", *overrides, f"out={folder}", "overwrite=true"]
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    started = time.perf_counter()
    with folder.with_suffix(".log").open("w") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"The run failed; see {folder.with_suffix('.log')}.")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(RESIDUALS), choices=list(RESIDUALS))
    parser.add_argument("--accuracies", nargs="+", default=["draft", "standard"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--out", type=Path, default=Path("runs/main_job"))
    parser.add_argument("overrides", nargs="*", help="more settings for `olgjax train`, after --")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rows = []
    for seed, accuracy, model in itertools.product(options.seeds, options.accuracies, options.models):
        folder = options.out / f"{model}_{accuracy}_{seed}"
        seconds, memory = measure(
            folder, [f"+model={model}", f"accuracy={accuracy}", f"seed={seed}", *options.overrides]
        )
        summary = json.loads((folder / "summary.json").read_text())
        last = pd.read_csv(folder / "history.csv").iloc[-1]
        row = {"model": model, "accuracy": accuracy, "seed": seed, "status": summary["status"].split(":")[0]}
        row |= {"seconds": round(seconds), "GB": memory, **{key: summary["residual"][key] for key in ("mean", "p999")}}
        row |= {f"paper/{key}": RESIDUALS[model][key] / row[key] for key in ("mean", "p999")}
        rows.append(row | {"optax gain": last.phase_gain if last.phase == "polish" else None})
        print(
            pd.DataFrame(rows[-1:]).to_string(header=False, index=False, float_format="{:.3g}".format), file=sys.stderr
        )
    table = pd.DataFrame(rows).sort_values(["model", "accuracy", "seed"])
    table.to_csv(options.out / "main_job.csv", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
