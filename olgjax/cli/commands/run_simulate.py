"""`olgjax simulate`"""

from typing import Any

import olgjax
from olgjax.cli.config import required
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data.files import read_shocks
from olgjax.storage.results import SIMULATION_FILES, write_simulation

_SHOWN = ["capital", "output", "consumption", "interest_rate", "wage", "pension"]


def run(config: dict[str, Any], terminal: Terminal) -> None:
    solution = olgjax.load(required(config, "run", "the folder of a trained run"))
    shocks = None if config["shocks"] is None else read_shocks(config["shocks"], states=solution.economy.shape[0])
    with output_folder(config, "simulate", SIMULATION_FILES) as folder:
        terminal.progress("simulating")
        paths = olgjax.simulate(solution, years=config["years"], seed=config["seed"], shocks=shocks)
        write_simulation(folder, paths)
    moments = {
        f"{name.replace('_', ' ')}: mean, std": [float(paths[name].mean()), float(paths[name].std())] for name in _SHOWN
    }
    terminal.table({"steps": paths.sizes["time"], **moments, "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was simulated is {solution.status}")
