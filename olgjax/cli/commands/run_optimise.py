"""`olgjax optimise`"""

from typing import Any

import olgjax
from olgjax.cli import printing, reforming
from olgjax.cli.calls import Call
from olgjax.storage.results import reform_summary


def run(call: Call) -> None:
    risky = reforming.has_risk(call)

    def work(baseline: Any, options: dict[str, Any], checkpoints: Any) -> Any:
        found = olgjax.optimise(baseline, aggregate_risk=risky, checkpoints=checkpoints, **options)
        return found.reform, found.solution

    found, folder = reforming.carried_out(call, risky, ("choose", "objective", "floor", "most_trials"), work)
    summary = reform_summary(found)
    rows: printing.Rows = {"objective": summary["objective"], "trials": summary["trials"]}
    for key, value in summary["best"].items():
        low, high = summary["as_good"][key]
        rows[f"best {key}"] = f"{value:.3g}, and within the error from {low:.3g} to {high:.3g}"
    reforming.finish(call, found, folder, rows)
