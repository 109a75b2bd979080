"""What the parts that the paper lacks cost: drafts of `agg_idio` with them, against a plain one.

Each is a new process with nothing cached and no report. The table has the least time of all repeats.

python benchmarks/parts.py [--repeats 2] [-- grid.age_steps=30 grid.wealth_points=40]
"""

import argparse
import json
from pathlib import Path

from timing import publish, train

ECONOMIES = {
    "plain": "",
    "work, taxes and debt": "labour.kind=separable labour.disutility=0.7 preferences.discount_rate=0.04 "
    "taxes.progressivity=0.18 taxes.capital_income=0.2 taxes.consumption=0.05 "
    "budget.spending=0.15 budget.debt=0.6 budget.closure=labour budget.adjustment=0.1",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("more", nargs="*", help="more settings for `olgjax train`, after --")
    options, rows = parser.parse_args(), {}
    common, folder = ["+model=agg_idio", "accuracy=draft", "report=false", *options.more], options.out / "parts"
    for name, keys in list(ECONOMIES.items()) * options.repeats:
        seconds, memory = train(folder, [*common, *(f"model.{key}" for key in keys.split())])
        summary = json.loads((folder / "summary.json").read_text())
        row = {"economy": name, "status": summary["status"][:13], "seconds": seconds, "GB": memory}
        row["relative residual"] = summary["relative_residual"]["mean"]
        rows[name] = min(row, rows.get(name, row), key=lambda each: each["seconds"])
    ratios = [row | {"ratio": row["seconds"] / rows["plain"]["seconds"]} for row in rows.values()]
    publish(ratios, options.out / "parts.csv")


if __name__ == "__main__":
    main()
