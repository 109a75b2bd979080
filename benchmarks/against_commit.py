"""A draft of each of the paper's economies, by the working tree and by an earlier commit, in alternating runs.

Each run is a new process with nothing cached. `process` is its time from the start to the end of the first solve,
and `second solve` that of the same solve again, which compiles nothing. The table has the least time of all repeats.
A ratio above 1 means that the working tree is slower.

python benchmarks/against_commit.py --commit HEAD~1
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

from timing import NOTHING_CACHED, publish

ROOT = Path(__file__).resolve().parents[1]
TIMES = ("process", "second solve")
# Public names only, so that any commit can run it.
DRAFT = """
import json, sys, time
import olgjax

olgjax.tune_process(cache=False)
model, grid, started = json.loads(sys.argv[1])
economy = olgjax.economy(model, grid=grid)
residual = olgjax.solve(economy, accuracy="draft").summary()["residual"]["mean"]
first = time.time()
olgjax.solve(economy, accuracy="draft")
times = {"process": first - started, "second solve": time.time() - first}
print(json.dumps(times | {"residual": residual, "package": olgjax.__file__}))
"""


def check_out(commit: str, scratch: Path) -> Path:
    archive = scratch / "commit.zip"
    if subprocess.run(["git", "archive", f"--output={archive}", "--end-of-options", commit], cwd=ROOT).returncode:
        sys.exit(f"git cannot check out {commit}.")
    with zipfile.ZipFile(archive) as files:
        files.extractall(scratch / "tree")
    return (scratch / "tree").resolve()


def draft(tree: Path, model: str, grid: str | None) -> dict[str, Any]:
    command = [sys.executable, "-c", DRAFT, json.dumps([model, grid, time.time()])]
    environment = NOTHING_CACHED | {"PYTHONPATH": str(tree)}
    ended = subprocess.run(command, cwd=tree, env=environment, stdout=subprocess.PIPE, text=True)
    if ended.returncode:
        sys.exit(f"The draft of {model} failed in {tree}.")
    found = json.loads(ended.stdout.splitlines()[-1])
    if not Path(found["package"]).resolve().is_relative_to(tree):
        sys.exit(f"Python took olgjax from {found['package']}, and not from {tree}.")
    return found


def compare(model: str, earlier: Path, options: argparse.Namespace) -> dict[str, Any]:
    trees = {"commit": earlier, "tree": ROOT}
    runs: dict[str, list[dict[str, Any]]] = {name: [] for name in trees}
    for repeat in range(options.repeats):
        for name in sorted(trees, reverse=repeat % 2 == 1):  # so that a drift in the machine's speed favours neither
            runs[name].append(found := draft(trees[name], model, options.grid))
            print(f"{model}, {name}:", ", ".join(f"{key} {found[key]:.1f} s" for key in TIMES), file=sys.stderr)
    row: dict[str, Any] = {"model": model}
    for key in TIMES:
        least = {name: min(run[key] for run in runs[name]) for name in trees}
        row |= {f"{key}, {name}, s": seconds for name, seconds in least.items()}
        row[f"{key}, ratio"] = least["tree"] / least["commit"]
    return row | {f"residual, {name}": runs[name][0]["residual"] for name in trees}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--commit", default="HEAD", help="to compare the working tree with")
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        earlier = check_out(options.commit, Path(scratch))
        for tree in (earlier, ROOT):  # or a fresh checkout's first run alone would pay for Python's bytecode
            compileall.compile_dir(tree / "olgjax", quiet=1)
        rows = [compare(model, earlier, options) for model in ("agg", "agg_idio")]
    publish(rows, options.out / "against_commit.csv")


if __name__ == "__main__":
    main()
