"""`olgjax check`"""

from typing import Any

import olgjax
from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import output_folder, writes_into
from olgjax.cli.terminal import Terminal
from olgjax.storage.files import write_json
from olgjax.storage.folders import writing

_FILE = "accuracy.json"


def run(config: dict[str, Any], terminal: Terminal) -> None:
    source = named_run(config)
    solution = olgjax.load(source)
    home = source.parent if source.is_file() else source
    # In the run's own folder, an earlier check can only be of this same solution.
    at_home = config["out"] is None or writes_into(config, home)
    with output_folder({**config, "overwrite": config["overwrite"] or at_home}, "check", [_FILE], home) as folder:
        settings = {name: config[name] for name in ("seed", "samples", "years")}
        found = olgjax.check(solution, **settings, progress=terminal.progress)
        with writing(folder, "check") as stage:
            write_json(stage / _FILE, {"settings": settings, "solution": solution._fingerprint(), **found})
    measures = ("residual", "consumption_error", "forecast_error", "value_error", "goods_market_gap")
    rows = {f"{name}: {', '.join(found[name])}".replace("_", " "): list(found[name].values()) for name in measures}
    terminal.table({"status": found["status"], **rows, "mass at top": found["mass_at_top"], "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was checked is {solution.status}")
