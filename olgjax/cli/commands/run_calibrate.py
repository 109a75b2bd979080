"""`olgjax calibrate`"""

import time
from typing import Any

import olgjax
from olgjax.analysis.calibration.search import TARGETS
from olgjax.cli import printing
from olgjax.cli.economies import economy_of
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.notes import unnoted
from olgjax.olg.parameters import with_top
from olgjax.olg.wording import HEADLINES
from olgjax.solver.economies import origin_of, with_origin
from olgjax.solver.wealth_top import chosen_top
from olgjax.storage.files import write_json, write_settings
from olgjax.storage.folders import writing


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    targets = checks.section(**dict.fromkeys(TARGETS, checks.optional(checks.number())))("targets", config["targets"])
    economy = economy_of(config)
    with output_folder(config, "calibrate", ("summary.json", "model.yaml")) as folder:
        terminal.progress("calibrating")
        if config["grid"]["wealth_max"] == "auto":
            # That top suited the starting preferences, and the new ones may need another.
            with unnoted():
                first = olgjax.calibrate(economy, throw=False, progress=terminal.progress, **targets).economy
            economy = with_origin(with_top(first, chosen_top(first)), notes=origin_of(economy).notes)
        found = olgjax.calibrate(economy, throw=False, progress=terminal.progress, **targets)
        summary = {**found.summary(), "seconds": time.perf_counter() - started}
        with writing(folder, "calibrate") as stage:
            write_settings(stage / "model.yaml", found.economy.settings(), {})
            write_json(stage / "summary.json", summary)
    rows = printing.short_status(found.status)
    for name, reached in found.reached.items():
        rows |= printing.figure(name, found.targets[name], reached, detail=": target, reached")
    for name, value in summary["preferences"].items():
        rows |= printing.figure(name, value)
    for name in [name for name in HEADLINES if name not in found.targets]:
        rows |= printing.figure(name, summary["steady_state"][name])
    terminal.table({**rows, **printing.notes(summary["notes"]), "folder": folder})
    if not found.converged:
        raise olgjax.ConvergenceError(found.status)
