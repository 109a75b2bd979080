"""The paper's economies, by the working tree and by an earlier commit, in alternating runs.

Each run is a new process with nothing cached. `main job` is the default run with its report. `draft` is the time from
a process's start to the end of a draft, and `second solve` that of a draft with contributions of 13% that starts from
it. The table has the least time of all repeats. A ratio above 1 means that the working tree is slower.

python benchmarks/against_commit.py --commit HEAD~1 [--main-job]
"""

import argparse
import compileall
import json
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
from timing import NOTHING_CACHED, publish

ROOT = Path(__file__).resolve().parents[1]
# Public names only, so that any commit can run it.
DRAFTS = """
import json, sys, time
import olgjax

olgjax.tune_process(cache=False)
model, grid, started = json.loads(sys.argv[1])
economy, solution, found = olgjax.economy(model, grid=grid), None, {}
for job, rate in (("draft", 0.12), ("second solve", 0.13)):
    solution = olgjax.solve(economy.replace(pension={"contribution_rate": rate}), accuracy="draft", init=solution)
    found[job], started = (time.time() - started, solution.summary()["residual"]["mean"]), time.time()
print(json.dumps([found, olgjax.__file__]))
"""
Times = dict[str, tuple[float, float]]  # each job's seconds and mean residual


def check_out(commit: str, scratch: Path) -> Path:
    archive = scratch / "commit.zip"
    if subprocess.run(["git", "archive", f"--output={archive}", "--end-of-options", commit], cwd=ROOT).returncode:
        sys.exit(f"git cannot check out {commit}.")
    with zipfile.ZipFile(archive) as files:
        files.extractall(scratch / "tree")
    return (scratch / "tree").resolve()


def python_in(tree: Path, *arguments: str) -> str:
    environment = NOTHING_CACHED | {"PYTHONPATH": str(tree)}
    ended = subprocess.run([sys.executable, *arguments], cwd=tree, env=environment, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(f"A run failed in {tree}:\n{ended.stderr}")
    return ended.stdout


def drafts(tree: Path, model: str, grid: str | None) -> Times:
    found, package = json.loads(python_in(tree, "-c", DRAFTS, json.dumps([model, grid, time.time()])).splitlines()[-1])
    if not Path(package).resolve().is_relative_to(tree):
        sys.exit(f"Python took olgjax from {package}, and not from {tree}.")
    return found


def main_job(tree: Path, model: str, grid: str | None) -> Times:
    with tempfile.TemporaryDirectory() as folder:
        started = time.time()
        python_in(tree, "-m", "olgjax.train", f"+model={model}", *[f"grid={grid}"] * bool(grid), f"out={folder}")
        seconds, last = time.time() - started, pd.read_csv(Path(folder, "history.csv")).iloc[-1]
        residual = json.loads(Path(folder, "summary.json").read_text())["residual"]["mean"]
    return {"main job": (seconds, residual), "its optax phase": (last.phase_seconds, last.residual)}


def compare(model: str, earlier: Path, options: argparse.Namespace) -> list[dict[str, Any]]:
    trees = {"commit": earlier, "tree": ROOT}
    runs: dict[str, list[Times]] = {name: [] for name in trees}
    for repeat in range(options.repeats):
        for work in (drafts, main_job) if options.main_job else (drafts,):
            for name in sorted(trees, reverse=repeat % 2 == 1):  # so a drift in the machine's speed favours neither
                runs[name].append(found := work(trees[name], model, options.grid))
                print(f"{model}, {name}:", *(f"{job} {each[0]:.1f} s" for job, each in found.items()), file=sys.stderr)
    rows = []
    for job in dict.fromkeys(job for run in runs["tree"] for job in run):
        best = {name: min(run[job] for run in runs[name] if job in run) for name in trees}
        row = {"model": model, "job": job} | {f"{name}, s": seconds for name, (seconds, _) in best.items()}
        row["ratio"] = best["tree"][0] / best["commit"][0]
        rows.append(row | {f"residual, {name}": residual for name, (_, residual) in best.items()})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--commit", default="HEAD", help="to compare the working tree with")
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--main-job", action="store_true", help="time that too")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        earlier = check_out(options.commit, Path(scratch))
        for tree in (earlier, ROOT):  # or a fresh checkout's first run alone would pay for Python's bytecode
            compileall.compile_dir(tree / "olgjax", quiet=1)
        rows = [row for model in ("agg", "agg_idio") for row in compare(model, earlier, options)]
    publish(rows, options.out / "against_commit.csv")


if __name__ == "__main__":
    main()
