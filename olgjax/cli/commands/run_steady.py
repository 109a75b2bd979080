"""`olgjax steady`"""

import time
from typing import Any

import olgjax
from olgjax.cli import printing
from olgjax.cli.economies import economy_of
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.olg.wording import MOMENTS
from olgjax.storage.folders import writing
from olgjax.storage.steady import STEADY_FILES, write_steady


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    economy = economy_of(config)
    with output_folder(config, "steady", STEADY_FILES) as folder:
        terminal.progress("solving the steady state")
        steady = olgjax.steady_state(economy, interest_rate_guess=config["interest_rate_guess"], throw=False)
        with writing(folder, "steady") as stage:
            write_steady(stage, steady, time.perf_counter() - started)
    summary, rows = steady.summary(), printing.short_status(steady.status)
    for name in MOMENTS:
        rows |= printing.figure(name, summary[name])
    shares = "  ".join(map(printing.per_cent, summary["wealth_share_by_age"]))
    rows["wealth share by age"] = f"{shares} held under 40, at 40 to 54, at 55 to 69, and at 70 and over"
    terminal.table({**rows, **printing.notes(steady.notes), "folder": folder})
    if not steady.converged:
        raise olgjax.ConvergenceError(steady.status)
