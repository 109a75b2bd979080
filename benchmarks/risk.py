"""What priced risk costs: drafts of `model=crashes`, alone and with every other part, against a plain one.

Each is a new process with nothing cached and no report. Two seeds of `crashes` then meet the same reform.

python benchmarks/risk.py [--seeds 0 1] [-- grid=small]
"""

import argparse
import json
from pathlib import Path

import pandas as pd
from calendar_time import BY_PARAMETERS
from timing import publish, train

EVERY_PART = [
    *(f"demography.{key}" for key in ("last_age=100", *BY_PARAMETERS)),
    *("labour.kind=separable", "labour.disutility=0.7", "budget.debt=0.6", "budget.closure=labour"),
    "budget.adjustment=0.25",  # with 0.1, debt runs away after four crashes in a row
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("more", nargs="*", help="more settings for `olgjax train`, after --")
    options, rows = parser.parse_args(), []
    draft, home = ["accuracy=draft", *options.more], options.out / "risk"
    runs = {"plain": ["model=agg_idio", *draft]}
    for seed in options.seeds:
        runs[f"crashes_{seed}"] = ["model=crashes", f"seed={seed}", *draft]
        runs[f"reform_{seed}"] = [
            f"run={home}/crashes_{seed}",
            f"seed={seed}",
            "+change.pension.contribution_rate=0.14",
        ]
    runs["every_part"] = ["model=crashes", *(f"model.{key}" for key in EVERY_PART), *draft]
    for name, settings in runs.items():
        command = "reform" if name.startswith("reform") else "train"
        seconds, memory = train(home / name, [*settings, "report=false"], name=command)
        summary = json.loads((home / name / "summary.json").read_text())
        residual = summary["relative_residual"]
        row = {"run": name, "status": summary["status"][:13], "seconds": seconds, "GB": memory}
        row |= {"residual": residual.get("worst", residual["mean"]), "after a jump": residual.get("after_jumps")}
        rows.append(row)
    publish([row | {"ratio": row["seconds"] / rows[0]["seconds"]} for row in rows], options.out / "risk.csv")

    def over_seeds(file: str, column: str) -> pd.DataFrame:
        return 100 * pd.concat([pd.read_csv(home / f"reform_{seed}" / file)[column] for seed in options.seeds], axis=1)

    premia, gains = (
        over_seeds("transition.csv", "equity_premium_baseline"),
        over_seeds("welfare.csv", "consumption_equivalent"),
    )
    print(f"The mean equity premium by seed, in per cent: {premia.mean().round(4).tolist()}")
    print(
        f"The largest gap between seeds in a cohort's gain: {(gains.max(axis=1) - gains.min(axis=1)).max():.4f} points"
    )


if __name__ == "__main__":
    main()
