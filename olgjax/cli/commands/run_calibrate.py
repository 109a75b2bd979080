"""`olgjax calibrate`"""

import functools
import time
import warnings
from typing import Any

import olgjax
from olgjax.analysis.calibration_search import TARGETS
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.olg.wealth_top import chosen_top
from olgjax.storage.files import write_json, write_settings
from olgjax.storage.folders import writing


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    targets = checks.section(**dict.fromkeys(TARGETS, checks.optional(checks.number())))("targets", config["targets"])
    economy = olgjax.economy(grid=config["grid"], **config["model"])
    with output_folder(config, "calibrate", ("summary.json", "model.yaml")) as folder:
        terminal.progress("calibrating")
        calibrate = functools.partial(olgjax.calibrate, throw=False, progress=terminal.progress, **targets)
        if config["grid"]["wealth_max"] == "auto":
            # That top suited the starting preferences, and the new ones may need another.
            with warnings.catch_warnings(action="ignore", category=olgjax.OlgjaxWarning):
                economy = calibrate(economy).economy
            economy = economy.replace(grid={"wealth_max": chosen_top(economy)})
        found = calibrate(economy)
        summary = {**found.summary(), "seconds": time.perf_counter() - started}
        with writing(folder, "calibrate") as stage:
            write_settings(stage / "model.yaml", found.economy.settings(), {})
            write_json(stage / "summary.json", summary)
    rows = {
        "status": found.status.split(":")[0],
        "": f"{'target':10}reached",
        **{name: f"{found.targets[name]:<10.5g}{reached:.5g}" for name, reached in found.reached.items()},
        **summary["preferences"],
        "folder": folder,
    }
    terminal.table({name.replace("_", " "): value for name, value in rows.items()})
    if not found.converged:
        raise olgjax.ConvergenceError(found.status)
