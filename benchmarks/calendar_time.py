"""What calendar time costs: a draft of `agg_idio` in an ageing population and a reform of it, against a plain draft.

Each is a new process with nothing cached and no report. The reform raises the retirement age to 67, with 5 years'
notice and over 12. Without files, births fall by 0.7% a year over 30 years, and death rates by a third over 75.

python benchmarks/calendar_time.py [--population FILE --death-rates FILE --start-year 2025] [-- grid=small]
"""

import argparse
import json
from pathlib import Path

from timing import publish, train

BY_PARAMETERS = ["population_growth={years:[0,30],values:[0,-0.007]}", "mortality={years:[0,75],values:[1,0.67]}"]
REFORM = ["+change.pension.retirement_age=67", "announced=5", "phase_in=12"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--population")
    parser.add_argument("--death-rates")
    parser.add_argument("--start-year", default="2025")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("more", nargs="*", help="more settings for `olgjax train`, after --")
    options, rows = parser.parse_args(), []
    files = {name: getattr(options, name) for name in ("population", "death_rates", "start_year")}
    keys = [f"projection.{name}={value}" for name, value in files.items() if value]
    ageing = [f"model.demography.{key}" for key in ("last_age=100", *(keys if len(keys) > 1 else BY_PARAMETERS))]
    plain, home = ["model=agg_idio", "accuracy=draft", *options.more], options.out / "calendar_time"
    runs = {"plain": plain, "ageing": [*plain, *ageing], "reform": [f"run={home / 'ageing'}", *REFORM]}
    for name, settings in runs.items():
        seconds, memory = train(
            home / name, [*settings, "report=false"], name="reform" if name == "reform" else "train"
        )
        summary = json.loads((home / name / "summary.json").read_text())
        residual = summary["relative_residual"]
        row = {"run": name, "status": summary["status"][:13], "seconds": seconds, "GB": memory}
        rows.append(row | {"relative residual, worst date": residual.get("worst", residual["mean"])})
    publish([row | {"ratio": row["seconds"] / rows[0]["seconds"]} for row in rows], options.out / "calendar_time.csv")


if __name__ == "__main__":
    main()
