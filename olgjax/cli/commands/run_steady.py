"""`olgjax steady`"""

import time
from typing import Any

import olgjax
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.storage.folders import writing
from olgjax.storage.steady import STEADY_FILES, write_steady


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    economy = olgjax.economy(grid=config["grid"], **config["model"])
    with output_folder(config, "steady", STEADY_FILES) as folder:
        terminal.progress("solving the steady state")
        steady = olgjax.steady_state(economy, interest_rate_guess=config["interest_rate_guess"], throw=False)
        with writing(folder, "steady") as stage:
            write_steady(stage, steady, time.perf_counter() - started)
    moments = {name.replace("_", " "): value for name, value in steady.summary().items()}
    terminal.table({"status": steady.status.split(":")[0], **moments, "folder": folder})
    if not steady.converged:
        raise olgjax.ConvergenceError(steady.status)
