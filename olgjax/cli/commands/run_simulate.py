"""`olgjax simulate`"""

import json

import olgjax
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import shock_path
from olgjax.olg.wording import headlines
from olgjax.storage.results import SIMULATION_FILES, write_simulation


def run(call: Call) -> None:
    solution = olgjax.load(call.required("run"))
    given = shock_path(call.config, solution.economy)
    with call.claimed(SIMULATION_FILES) as folder:
        call.terminal.progress("simulating")
        paths = olgjax.simulate(solution, **given, **call.options("years", "seed"))
        with call.writing(folder) as stage:
            write_simulation(stage, paths)
    steps, economy = paths.sizes["time"], solution.economy
    rows: printing.Rows = {"steps": f"{steps}, over {steps * economy.age_step:g} years"}
    rows |= printing.events(economy, **given)
    rows |= {"jumps": int((paths["jump"] > 0).sum())} if "jump" in paths else {}
    if solution.policy.timeline is not None:  # a mean would mix all years
        rows |= printing.by_year(paths)
    else:
        for name in headlines(paths):
            rows |= printing.figure(name, float(paths[name].mean()), float(paths[name].std()), detail=": mean, std")
    call.finish(paths.status, rows, json.loads(paths.notes), "the simulation is", folder=folder)
