"""`olgjax check`"""

from typing import Any

import olgjax
from olgjax.cli import printing
from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import output_folder, writes_into
from olgjax.cli.terminal import Terminal
from olgjax.solver.solution import fingerprint
from olgjax.storage.files import write_json
from olgjax.storage.folders import writing

_FILE = "accuracy.json"
_UNITS = {
    "consumption_error": "of consumption",
    "forecast_error": "of capital",
    "value_error": "of a newborn's consumption",
    "goods_market_gap": "of output",
}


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
            write_json(stage / _FILE, {"settings": settings, "solution": fingerprint(solution), **found})
    rows = printing.short_status(found["status"])
    rows[f"residual: {_named(found['residual'])}"] = [*found["residual"].values(), "utility a year"]
    for name, unit in _UNITS.items():
        shown = [*map(printing.per_cent, found[name].values()), unit]
        rows[f"{name.replace('_', ' ')}: {_named(found[name])}"] = shown
    rows |= printing.figure("mass_at_top", found["mass_at_top"])
    terminal.table({**rows, **printing.notes(found["notes"]), "folder": folder})
    if found["status"] != "converged":
        raise olgjax.ConvergenceError(f"the solution that was checked is {found['status']}")


def _named(figures: dict[str, float]) -> str:
    return ", ".join(figures).replace("_", " ")
