"""`olgjax simulate`"""

from typing import Any

import olgjax
from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data.files import read_shocks
from olgjax.storage.folders import writing
from olgjax.storage.results import SIMULATION_FILES, write_simulation

_SHOWN = ["capital", "output", "consumption", "interest_rate", "wage", "pension"]


def run(config: dict[str, Any], terminal: Terminal) -> None:
    solution = olgjax.load(named_run(config))
    shocks = None if config["shocks"] is None else read_shocks(config["shocks"], states=solution.economy.shape[0])
    with output_folder(config, "simulate", SIMULATION_FILES) as folder:
        terminal.progress("simulating")
        paths = olgjax.simulate(solution, years=config["years"], seed=config["seed"], shocks=shocks)
        with writing(folder, "simulate") as stage:
            write_simulation(stage, paths)
    moments = {
        f"{name.replace('_', ' ')}: mean, std": [float(paths[name].mean()), float(paths[name].std())] for name in _SHOWN
    }
    terminal.table({"steps": paths.sizes["time"], **moments, "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was simulated is {solution.status}")
