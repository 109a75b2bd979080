"""`olgjax impulse`"""

import json
from typing import Any

import olgjax
from olgjax.analysis.simulation.cycles import SMOOTHING
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import start_named
from olgjax.olg.wording import headlines, wording
from olgjax.solver.steady import ranked_shock_states
from olgjax.storage.folders import require_room
from olgjax.storage.reports import REPORT_FILES, report_files
from olgjax.storage.results import IMPULSE_FILES, write_impulse


def run(call: Call) -> None:
    named = call.required("run")
    solution, start = olgjax.load(named), start_named(call.config["start"])
    worst, best = ranked_shock_states(solution.steady_state)[[0, -1]].tolist()
    pair = [call.config["from_state"], call.config["to_state"]]
    if pair[0] is None:
        pair[0] = worst if pair[1] == best else best
    if pair[1] is None:
        pair[1] = best if pair[0] == worst else worst
    reporting, smoothing = call.config["report"], SMOOTHING("smoothing", call.config["smoothing"])
    # The run's own report may be redrawn, with the responses added.
    own = call.out().resolve() == named.resolve()
    report = REPORT_FILES if reporting and not (own or call.config["overwrite"]) else ()
    with call.claimed(IMPULSE_FILES + report) as folder:
        if reporting:
            require_room(
                folder, report_files("responses", "cycle", *(("solution", "steady", "calendar") if own else ()))
            )
        call.terminal.progress("simulating responses")
        responses = olgjax.impulse(solution, *pair, start=start, **call.options("years", "histories", "seed"))
        call.terminal.progress("simulating the business cycle")
        moments = olgjax.moments(solution, smoothing=smoothing, seed=call.config["seed"])
        with call.writing(folder) as stage:
            write_impulse(stage, responses, moments)
    if reporting:
        call.terminal.progress("drawing the report")
        olgjax.write_report(folder)
    status = next((each.status for each in (responses, moments) if each.status != "converged"), "converged")
    rows = {"shock state: from, to": pair} | printing.shock_states(solution.economy.shocks, pair)
    for name in headlines(responses.sel(case="baseline", statistic="mean")):
        if name != "old_age_ratio":
            title, _, is_fraction = wording(name)
            rows[f"{title.lower()}: largest response"] = _largest(responses[name], is_fraction)
    notes = dict.fromkeys(note for each in (responses, moments) for note in json.loads(each.notes))
    call.finish(status, rows, notes, "the simulation is", folder=folder)


def _largest(series: Any, is_fraction: bool) -> str:
    response, baseline = (series.sel(case=case, statistic="mean") for case in ("difference", "baseline"))
    response = (100 * response / (1 if is_fraction else baseline)).fillna(0.0).round(3) + 0.0
    peak = response[int(abs(response).to_numpy().argmax())]
    unit = " percentage points" if is_fraction else "% of the baseline"
    return f"{float(peak):+.3g}{unit}, in year {float(peak['time']):g}" if peak else "none"
