"""`olgjax impulse`"""

import json
from collections.abc import Mapping
from typing import Any

import olgjax
from olgjax.analysis.simulation.cycles import SMOOTHING
from olgjax.analysis.simulation.impulses import checked_impulse
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import start_named
from olgjax.data import checks
from olgjax.olg.wording import headlines, wording
from olgjax.solver.steady import ranked_shock_states
from olgjax.storage.folders import require_room
from olgjax.storage.reports import REPORT_FILES, report_files
from olgjax.storage.results import EXPOSURE_FILES, IMPULSE_FILES, write_impulse


def run(call: Call) -> None:
    named = call.required("run")
    solution, start = olgjax.load(named), start_named(call.config["start"])
    economy, (jump, pair) = solution.economy, _impulse(call.config, solution)
    exposed = checks.optional(checks.flag)("exposure", call.config["exposure"])
    exposed = bool(economy.jumps.count) if exposed is None else exposed
    reporting, smoothing = call.config["report"], SMOOTHING("smoothing", call.config["smoothing"])
    # The run's own report may be redrawn, with the responses added.
    own = call.out().resolve() == named.resolve()
    report = REPORT_FILES if reporting and not (own or call.config["overwrite"]) else ()
    with call.claimed(IMPULSE_FILES + EXPOSURE_FILES * exposed + report) as folder:
        if reporting:
            parts = "responses", "cycle", *("exposure",) * exposed, *("solution", "steady", "calendar") * own
            require_room(folder, report_files(*parts))
        call.terminal.progress("simulating responses")
        options = call.options("years", "histories", "seed")
        responses = olgjax.impulse(solution, *pair, jump=jump or None, start=start, **options)
        call.terminal.progress("simulating the business cycle")
        moments = olgjax.moments(solution, smoothing=smoothing, seed=call.config["seed"])
        results = [responses, moments]
        if exposed:
            call.terminal.progress("measuring who bears risk")
            results.append(olgjax.exposure(solution, start=start, seed=call.config["seed"]))
        with call.writing(folder) as stage:
            write_impulse(stage, *results)
    if reporting:
        call.terminal.progress("drawing the report")
        olgjax.write_report(folder)
    status = next((each.status for each in results if each.status != "converged"), "converged")
    rows = {"shock state: from, to": pair} | printing.events(economy, pair, [jump])
    for name in headlines(responses.sel(case="baseline", statistic="mean")):
        if name != "old_age_ratio":
            title, _, is_fraction = wording(name)
            rows[f"{title.lower()}: largest response"] = _largest(responses[name], is_fraction)
    for name in ("safe_rate", "equity_premium", "sharpe_ratio") * economy.bonds.traded:
        rows |= printing.figure(name, float(moments["mean"].sel(series=name)), detail=", long-run mean")
    notes = dict.fromkeys(note for each in results for note in json.loads(each.notes))
    call.finish(status, rows, notes, "the simulation is", folder=folder)


def _impulse(config: Mapping[str, Any], solution: olgjax.Solution) -> tuple[int, list[int]]:
    """By default the first jump, or else a switch from the best shock state to the worst."""
    jump, pair = config["jump"], [config["from_state"], config["to_state"]]
    if jump is None and pair == [None, None] and solution.economy.jumps.count:
        jump = 1
    if jump is None:
        worst, best = ranked_shock_states(solution.steady_state)[[0, -1]].tolist()
        if pair[0] is None:
            pair[0] = worst if pair[1] == best else best
        if pair[1] is None:
            pair[1] = best if pair[0] == worst else worst
    return checked_impulse(solution.economy, jump, *pair)


def _largest(series: Any, is_fraction: bool) -> str:
    response, baseline = (series.sel(case=case, statistic="mean") for case in ("difference", "baseline"))
    response = (100 * response / (1 if is_fraction else baseline)).fillna(0.0).round(3) + 0.0
    peak = response[int(abs(response).to_numpy().argmax())]
    unit = " percentage points" if is_fraction else "% of the baseline"
    return f"{float(peak):+.3g}{unit}, in year {float(peak['time']):g}" if peak else "none"
