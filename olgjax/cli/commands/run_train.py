"""`olgjax train`"""

import math

import olgjax
from olgjax.cli import hosts, printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
from olgjax.cli.resumable import resumable_folder
from olgjax.data.methods import ARGUMENTS, checked_method
from olgjax.olg.calendar import is_dated
from olgjax.olg.wording import headlines
from olgjax.solving import training_settings
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.reports import report_files
from olgjax.storage.runs import RUN_FILES, SOLUTION, write_run
from olgjax.storage.steady import write_steady_summary


def run(call: Call) -> None:
    method = checked_method(**call.options(*ARGUMENTS))
    hosts.join(call.config)
    economy = economy_of(call.config)
    if hosts.is_first():
        call.say_what_was_read(economy)
    init = olgjax.load(path) if (path := call.path("init")) else None
    progress = call.terminal.progress if hosts.is_first() else None
    names = RUN_FILES + (
        report_files("solution", "steady", *["calendar"] * is_dated(economy)) if call.config["report"] else ()
    )
    with resumable_folder(call, names, training_settings(economy, method, init)) as (folder, checkpoints):
        try:
            solution = olgjax.solve(
                economy, init=init, checkpoints=checkpoints, progress=progress, throw=False, **method
            )
        except olgjax.ConvergenceError as error:
            if hosts.is_first() and isinstance(error.result, olgjax.SteadyState) and not (folder / SOLUTION).exists():
                with call.writing(folder, finished=False) as stage:
                    write_steady_summary(stage, error.result, call.seconds)
            raise
        hosts.leave()
        if not hosts.is_first():
            return
        mark_saved(folder)
        write_run(folder, solution)
        if call.config["report"]:
            from olgjax.report.writing import write_report_files  # matplotlib takes a second to load

            call.terminal.progress("drawing the report")
            write_report_files(folder, solution)
    summary, rows = solution.summary(), {}
    ends = [summary[key] for key in ("steady_state", "long_run_steady_state") if key in summary]
    for name in headlines(*ends):
        detail = ", steady state" + ": first, last" * (len(ends) > 1)
        rows |= printing.figure(name, *(end[name] for end in ends), detail=detail)
    detail = " in the long run" * (len(ends) > 1) + ": mean, std"
    rows |= printing.figure("capital", *map(summary["ergodic"]["capital"].get, ("mean", "std")), detail=detail)
    rows["residual: mean, 99.9%, max"] = [*map(summary["residual"].get, ("mean", "p999", "max")), "utility a year"]
    rows["relative residual"] = [summary["relative_residual"]["mean"], "of consumption times marginal utility"]
    rows |= printing.worst_cases(summary["relative_residual"])
    rows |= printing.figure("goods_market_gap", summary["ergodic"]["goods_market_gap"] or math.nan)
    call.finish(solution.status, rows, solution.notes, seconds=round(call.seconds), folder=folder)
