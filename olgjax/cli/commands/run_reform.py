"""`olgjax reform`"""

from typing import Any

import olgjax
from olgjax.cli import reforming
from olgjax.cli.calls import Call


def run(call: Call) -> None:
    risky = reforming.has_risk(call)
    if not call.config["change"]:
        raise olgjax.InputError("Name what the reform changes, as in +change.pension.contribution_rate=0.14.")

    def work(baseline: Any, options: dict[str, Any], checkpoints: Any) -> Any:
        if risky:
            return olgjax.reform(baseline, checkpoints=checkpoints, return_solution=True, **options)
        return olgjax.perfect_foresight(baseline, **options), None

    keys = ("refine",) if risky else ("refine", "horizon", "efficiency")
    reforming.finish(call, *reforming.carried_out(call, risky, keys, work), {})
