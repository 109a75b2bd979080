"""`olgjax train`"""

import math
import time
from typing import Any

import olgjax
from olgjax.cli import hosts, printing
from olgjax.cli.economies import economy_of
from olgjax.cli.resumable import resumable_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.data.methods import checked_method
from olgjax.data.paths import user_path
from olgjax.olg.wording import HEADLINES
from olgjax.solving import training_settings
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.folders import writing
from olgjax.storage.reports import report_files
from olgjax.storage.runs import RUN_FILES, SOLUTION, write_run
from olgjax.storage.steady import write_steady_summary

_METHOD_KEYS = ("trainer", "accuracy", "encoder", "head", "seed", "tolerance", "precision")


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    method = checked_method(**{key: config[key] for key in _METHOD_KEYS})
    checks.flag("report", config["report"])
    hosts.join(config)
    economy = economy_of(config)
    init = None if config["init"] is None else olgjax.load(user_path("init", checks.text("init", config["init"])))
    progress = terminal.progress if hosts.is_first() else None
    names = RUN_FILES + (report_files("solution", "steady") if config["report"] else ())
    with resumable_folder(config, "train", names, training_settings(economy, method, init)) as (folder, checkpoints):
        try:
            solution = olgjax.solve(
                economy, init=init, checkpoints=checkpoints, progress=progress, throw=False, **method
            )
        except olgjax.ConvergenceError as error:
            if hosts.is_first() and isinstance(error.result, olgjax.SteadyState) and not (folder / SOLUTION).exists():
                with writing(folder, "train", finished=False) as stage:
                    write_steady_summary(stage, error.result, time.perf_counter() - started)
            raise
        hosts.leave()
        if not hosts.is_first():
            return
        mark_saved(folder)
        write_run(folder, solution)
        if config["report"]:
            from olgjax.report.writing import write_report_files  # matplotlib takes a second to load

            terminal.progress("drawing the report")
            write_report_files(folder, solution)
    summary, rows = solution.summary(), printing.short_status(solution.status)
    for name in HEADLINES:
        rows |= printing.figure(name, summary["steady_state"][name], detail=", steady state")
    rows |= printing.figure("capital", *map(summary["ergodic"]["capital"].get, ("mean", "std")), detail=": mean, std")
    rows |= {
        "residual: mean, 99.9%, max": [
            *(summary["residual"][key] for key in ("mean", "p999", "max")),
            "utility a year",
        ],
        "relative residual": [summary["relative_residual"]["mean"], "of consumption times marginal utility"],
        **printing.figure("goods_market_gap", summary["ergodic"]["goods_market_gap"] or math.nan),
        **printing.notes(solution.notes),
    }
    terminal.table({**rows, "seconds": round(time.perf_counter() - started), "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(solution.status)
