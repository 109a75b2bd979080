"""`olgjax impulse`"""

from typing import Any

import olgjax
from olgjax.analysis.cycles import SMOOTHING
from olgjax.cli.inputs import named_run, start_named
from olgjax.cli.outputs import output_folder, writes_into
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.storage.folders import require_room, writing
from olgjax.storage.reports import REPORT_FILES, report_files
from olgjax.storage.results import IMPULSE_FILES, write_impulse


def run(config: dict[str, Any], terminal: Terminal) -> None:
    named = named_run(config)
    solution, start = olgjax.load(named), start_named(config["start"])
    worst, best = solution.steady_state._ranked_shock_states()[[0, -1]].tolist()
    pair = [config["from_state"], config["to_state"]]
    if pair[0] is None:
        pair[0] = worst if pair[1] == best else best
    if pair[1] is None:
        pair[1] = best if pair[0] == worst else worst
    reporting, smoothing = checks.flag("report", config["report"]), SMOOTHING("smoothing", config["smoothing"])
    # The run's own report may be redrawn, with the responses added.
    own = writes_into(config, named)
    report = REPORT_FILES if reporting and not (own or config["overwrite"]) else ()
    with output_folder(config, "impulse", IMPULSE_FILES + report) as folder:
        if reporting:
            require_room(folder, report_files("responses", "cycle", *(("solution", "steady") if own else ())))
        terminal.progress("simulating responses")
        responses = olgjax.impulse(
            solution, *pair, start=start, **{k: config[k] for k in ("years", "histories", "seed")}
        )
        terminal.progress("simulating the business cycle")
        moments = olgjax.moments(solution, smoothing=smoothing, seed=config["seed"])
        with writing(folder, "impulse") as stage:
            write_impulse(stage, responses, moments)
    if reporting:
        terminal.progress("drawing the report")
        olgjax.write_report(folder)
    rows: dict[str, object] = {"shock state: from, to": pair}
    for name in ("output", "consumption", "capital", "interest_rate", "wage", "pension"):
        response = responses[name].sel(case="difference", statistic="mean")
        peak = response[int(abs(response).to_numpy().argmax())]
        rows[f"{name.replace('_', ' ')}: largest response, year"] = [float(peak), float(peak["time"])]
    terminal.table({**rows, "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was simulated is {solution.status}")
