"""What the device that is present can do, within ten minutes on a GPU. It needs no network.

The main job for both economies, the paper's own settings with a share of their steps, and `jvp_vs_vjp.py`. Each is a
new process with nothing cached.

python benchmarks/device.py [--share 0.01] [-- grid.age_steps=30 grid.wealth_points=40]
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from timing import NOTHING_CACHED, logged, publish, train

PAPERS_STEPS = {"agg": (10_000, 30_000, 200_000), "agg_idio": (300_000,)}  # of each phase


def measure(job: str, more: list[str], out: Path, limit: float | None = None) -> dict[str, Any]:
    folder = out / f"device_{job.split('=')[1]}"
    seconds, memory = train(folder, [job, *more], limit)
    device, history = logged(folder)
    row = {"job": job, "on": device, "seconds": seconds, "host's GB": memory, "held-out mean": history.residual.min()}
    if not (folder / "summary.json").exists():
        return row | {"status": "stopped"}
    summary = json.loads((folder / "summary.json").read_text())
    return row | {key: summary["residual"][key] for key in ("mean", "p999")} | {"status": summary["status"][:13]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--share", type=float, default=0.01, help="of the steps of the paper's own settings")
    parser.add_argument("--limit", type=float, default=130, help="the most seconds for each of those")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("more", nargs="*", help="more settings for `olgjax train`, after --")
    options, rows = parser.parse_args(), []
    for model, phases in PAPERS_STEPS.items():
        steps = [f"trainer.phases.{index}.steps={round(options.share * each)}" for index, each in enumerate(phases)]
        shortened = [*steps, "report=false", *options.more]
        rows.append(measure(f"+model={model}", options.more, options.out))
        rows.append(measure(f"+experiment=paper_{model}", shortened, options.out, options.limit))
        publish(rows, options.out / "device.csv")
    script, largest = Path(__file__).with_name("jvp_vs_vjp.py"), ["--inputs", "200", "--grids", "agg_idio"]
    subprocess.run([sys.executable, script, *largest, "--out", options.out], env=NOTHING_CACHED, check=True)


if __name__ == "__main__":
    main()
