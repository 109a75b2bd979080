"""`olgjax check`"""

from pathlib import Path
from typing import Any

import olgjax
from olgjax.cli.config import required
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.storage.folders import write_json

_FILE = "accuracy.json"


def run(config: dict[str, Any], terminal: Terminal) -> None:
    named = required(config, "run", "the folder of a trained run")
    solution, source = olgjax.load(named), Path(named).expanduser()
    home = source.parent if source.is_file() else source
    # In the run's own folder, an earlier check can only be of this same solution.
    at_home = config["out"] is None or Path(str(config["out"])).expanduser().resolve() == home.resolve()
    with output_folder({**config, "overwrite": config["overwrite"] or at_home}, "check", [_FILE], str(home)) as folder:
        settings = {name: config[name] for name in ("seed", "samples", "years")}
        found = olgjax.check(solution, **settings, progress=terminal.progress)
        write_json(folder / _FILE, {"settings": settings, **found})
    measures = ("residual", "consumption_error", "forecast_error", "value_error", "goods_market_gap")
    rows = {f"{name}: {', '.join(found[name])}".replace("_", " "): list(found[name].values()) for name in measures}
    terminal.table({"status": found["status"], **rows, "mass at top": found["mass_at_top"], "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was checked is {solution.status}")
