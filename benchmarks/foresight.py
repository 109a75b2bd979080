"""Perfect foresight for contributions of 14% in `agg_idio`, by the working tree and by an earlier commit.

Both meet the same gap. `first process` has nothing compiled, `later process` finds the compiled code on disk, and
`second call` repeats it in that process. Imports are left out. A ratio above 1 means that the tree is faster.

python benchmarks/foresight.py --commit d5405d7
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from against_commit import ROOT, check_out
from timing import publish

CASES = ("first process", "later process", "second call")
# Public names only, so that any commit can run it.
PATHS = """
import json, sys, time
import olgjax

olgjax.tune_process()
economy, solve, seconds = olgjax.economy("agg_idio", grid=json.loads(sys.argv[1])), olgjax.perfect_foresight, []
for _ in range(int(sys.argv[2])):
    started = time.perf_counter()
    found = solve(economy, {"pension": {"contribution_rate": 0.14}})
    seconds.append(time.perf_counter() - started)
print(json.dumps([seconds, json.loads(found.accuracy)["market_gap"]]))
"""


def timings(tree: Path, grid: str | None) -> tuple[list[float], float]:
    """Of each case, and the gap."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(tree), "JAX_COMPILATION_CACHE_DIR": cache}
        commands = ([sys.executable, "-c", PATHS, json.dumps(grid), calls] for calls in "12")
        first, later = (json.loads(subprocess.check_output(each, cwd=tree, env=environment)) for each in commands)
    return first[0] + later[0], later[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--commit", default="d5405d7", help="to compare the working tree with")
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        trees = check_out(options.commit, Path(scratch)), ROOT
        (old, old_gap), (new, new_gap) = (timings(tree, options.grid) for tree in trees)
    rows = [
        {"case": case, "commit, s": before, "tree, s": after, "ratio": before / after}
        for case, before, after in zip(CASES, old, new, strict=True)
    ]
    publish([row | {"gap, commit": old_gap, "gap, tree": new_gap} for row in rows], options.out / "foresight.csv")


if __name__ == "__main__":
    main()
