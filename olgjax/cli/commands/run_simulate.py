"""`olgjax simulate`"""

import json
from typing import Any

import olgjax
from olgjax.cli import printing
from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import output_folder
from olgjax.cli.shock_file import shock_path
from olgjax.cli.terminal import Terminal
from olgjax.olg.wording import HEADLINES
from olgjax.storage.folders import writing
from olgjax.storage.results import SIMULATION_FILES, write_simulation


def run(config: dict[str, Any], terminal: Terminal) -> None:
    solution = olgjax.load(named_run(config))
    shocks = shock_path(config, solution.economy.shape[0], solution.economy.age_step)
    with output_folder(config, "simulate", SIMULATION_FILES) as folder:
        terminal.progress("simulating")
        paths = olgjax.simulate(solution, years=config["years"], seed=config["seed"], shocks=shocks)
        with writing(folder, "simulate") as stage:
            write_simulation(stage, paths)
    steps, economy = paths.sizes["time"], solution.economy
    rows = printing.short_status(paths.status) | {"steps": f"{steps}, over {steps * economy.age_step:g} years"}
    if shocks is not None:
        rows |= printing.shock_states(economy.shocks, sorted(set(shocks.tolist())))
    for name in HEADLINES:
        rows |= printing.figure(name, float(paths[name].mean()), float(paths[name].std()), detail=": mean, std")
    terminal.table({**rows, **printing.notes(json.loads(paths.notes)), "folder": folder})
    if paths.status != "converged":
        raise olgjax.ConvergenceError(f"the simulation is {paths.status}")
