"""`olgjax reform`"""

import time
from typing import Any

import olgjax
from olgjax.cli import printing
from olgjax.cli.inputs import named_run, start_named
from olgjax.cli.resumable import resumable_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.olg.wording import HEADLINES
from olgjax.report.sources import read_run
from olgjax.report.writing import write_report_files
from olgjax.solver.resuming import hash_of
from olgjax.solver.solution import fingerprint
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.folders import writing
from olgjax.storage.reports import report_files
from olgjax.storage.results import REFORM_FILES, reform_summary, write_reform

_PARTS = ("direct", "crowding_out", "aggregate_risk")
_WITH_RISK = {
    "start": "mean",
    "shock_state": None,
    "histories": 64,
    "accuracy": None,
    "seed": 0,
    "keep_mean_benefit": False,
}
_WITHOUT_RISK = {"announced": 0, "phase_in": 0, "horizon": None}


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started, named = time.perf_counter(), named_run(config, "the folder of the baseline's run")
    risky, reporting = (checks.flag(key, config[key]) for key in ("aggregate_risk", "report"))
    if not config["change"]:
        raise olgjax.InputError("Name what the reform changes, as in +change.pension.contribution_rate=0.14.")
    for key, default in (_WITHOUT_RISK if risky else _WITH_RISK).items():
        if config[key] != default:
            raise olgjax.InputError(f"{key}= applies only with aggregate_risk={'false' if risky else 'true'}.")
    options = {key: config[key] for key in (*(_WITH_RISK if risky else _WITHOUT_RISK), "years")}
    settings = {"change": config["change"], **options}
    settings["keep_mean_benefit"] = config["keep_mean_benefit"] or None  # as the checkpoints of format 1 have it
    if risky:
        function, baseline = olgjax.reform, olgjax.load(named)
        options["start"] = start_named(config["start"])
        settings["run"] = {"fingerprint": fingerprint(baseline)}
        if not isinstance(options["start"], str):
            settings["start"] = {"fingerprint": hash_of(options["start"]["distribution"].values.tolist()).hex()}
    else:
        function, baseline = olgjax.perfect_foresight, read_run(named).steady
        if baseline is None:
            raise olgjax.InputError(f"{named} holds no baseline. Name a folder of train, steady or calibrate.")
    names = REFORM_FILES + (report_files("reform") if reporting else ())
    with resumable_folder(config, "reform", names, settings) as (folder, checkpoints):
        options |= {"checkpoints": checkpoints} if risky else {}
        found = function(baseline, config["change"], progress=terminal.progress, throw=False, **options)  # pyright: ignore
        mark_saved(folder)
        with writing(folder, "reform") as stage:
            write_reform(stage, found)
        if reporting:
            terminal.progress("drawing the report")
            write_report_files(folder, folder)
    summary = reform_summary(found)
    rows = printing.short_status(summary["status"])
    for name in HEADLINES:
        pair = (summary[side][name] for side in ("baseline_steady_state", "steady_state"))
        rows |= printing.figure(name, *pair, detail=", steady: before, after")
    rows["mean benefit in the long run"] = f"{summary['mean_benefit_change']:+z.2%} of the baseline's"
    rows |= _gains(found, summary, risky) | _accuracy(summary, risky) | printing.notes(summary["notes"])
    terminal.table({**rows, "seconds": round(time.perf_counter() - started), "folder": folder})
    if summary["status"] != "converged":
        raise olgjax.ConvergenceError(summary["status"])


def _gains(found: Any, summary: dict[str, Any], risky: bool) -> printing.Rows:
    living, parts = 100 * found["consumption_equivalent"][found["population"] > 0], summary["long_run"]
    ages = living["age_at_reform"][:: max(1, len(living) // 5)].values
    return {
        **{f"gain at age {age:g}, % of consumption": f"{living.sel(age_at_reform=age):+z.2f}" for age in ages},
        "long-run gain of a newborn, % of consumption": f"{100 * parts['total']:+z.2f}",
        **{f"  {name.replace('_', ' ')}": f"{100 * parts[name]:+z.2f}" for name in _PARTS[: None if risky else -1]},
        "share of the living who gain": f"{summary['share_of_living_who_gain']:.1%}",
    }


def _accuracy(summary: dict[str, Any], risky: bool) -> printing.Rows:
    if risky:
        residuals = [summary[key]["mean"] for key in ("residual", "transition_residual")]
        rows: printing.Rows = {"residual: long run, transition": [*residuals, "utility a year"]}
    else:
        rows = {
            "largest gap in the capital market": [
                summary["market_gap"],
                f"of capital, in year {summary['market_gap_year']:g}",
            ],
            "gap at the horizon": [summary["end_gap"], "of capital"],
        }
    return rows | printing.figure("goods_market_gap", summary["goods_market_gap"], detail=", at its largest")
