"""`olgjax train`"""

import math

import olgjax
from olgjax.cli import hosts, printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
from olgjax.cli.resumable import resumable_folder
from olgjax.data.methods import ARGUMENTS, checked_method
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
    init = olgjax.load(path) if (path := call.path("init")) else None
    progress = call.terminal.progress if hosts.is_first() else None
    names = RUN_FILES + (report_files("solution", "steady") if call.config["report"] else ())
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
    for name in headlines(summary["steady_state"]):
        rows |= printing.figure(name, summary["steady_state"][name], detail=", steady state")
    rows |= printing.figure("capital", *map(summary["ergodic"]["capital"].get, ("mean", "std")), detail=": mean, std")
    rows["residual: mean, 99.9%, max"] = [*map(summary["residual"].get, ("mean", "p999", "max")), "utility a year"]
    rows["relative residual"] = [summary["relative_residual"]["mean"], "of consumption times marginal utility"]
    rows |= printing.figure("goods_market_gap", summary["ergodic"]["goods_market_gap"] or math.nan)
    call.finish(solution.status, rows, solution.notes, seconds=round(call.seconds), folder=folder)
