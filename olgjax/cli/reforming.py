"""What `reform` and `optimise` share: their baseline, their folder, and their closing table."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import xarray

import olgjax
from olgjax.analysis.simulation.starts import listed_start
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import start_named
from olgjax.cli.resumable import resumable_folder
from olgjax.data import presets
from olgjax.olg.wording import headlines
from olgjax.report import findings
from olgjax.report.sources import read_run
from olgjax.report.writing import write_report_files
from olgjax.solver.resuming import hash_of
from olgjax.solver.solution import fingerprint
from olgjax.storage.archive import SOLUTION, write_archive
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.jobs import digest
from olgjax.storage.reports import report_files
from olgjax.storage.results import REFORM, REFORM_FILES, TRANSITION, TRIALS, read_result, reform_summary, write_reform

WITH_RISK = ("start", "shock_state", "histories", "accuracy", "seed", "keep_mean_benefit")
_WITHOUT_RISK = ("horizon", "efficiency")
_CALM = (TRANSITION, "profiles.csv", "model.yaml")  # of `transition`, `steady` and `calibrate`
# From the baseline, the options and the checkpoints, to the result and any solution.
Work = Callable[[Any, dict[str, Any], Any], tuple[xarray.Dataset, olgjax.Solution | None]]


def has_risk(call: Call) -> bool:
    """Refuses the keys that then do not apply."""
    named, defaults = call.required("run", "the folder of the baseline's run"), presets.conf_file(call.command)
    calm = any((named / name).is_file() for name in _CALM) and not (named / SOLUTION).is_file()
    calm = calm or ((named / REFORM).is_file() and "horizon" in read_result(named / REFORM).attrs)
    risky = call.config["aggregate_risk"] and not calm
    for key in _WITHOUT_RISK if risky else WITH_RISK:
        if call.config.get(key) != defaults.get(key):
            needs = "aggregate_risk=false" if risky else "aggregate_risk=true, and a trained run"
            raise olgjax.InputError(f"{key}= applies only with {needs}.")
    return risky


def carried_out(call: Call, risky: bool, keys: Sequence[str], work: Work) -> tuple[xarray.Dataset, Any]:
    """The result, and the folder that it is written to. `keys` are the command's own."""
    named, searches = call.required("run"), call.command == "optimise"
    options = call.options(
        *keys, *WITH_RISK * risky, "change", "years", "announced", "phase_in", "social", "grid_error"
    )
    settings = {key: value for key, value in options.items() if key != "most_trials"}
    settings["keep_mean_benefit"] = call.config["keep_mean_benefit"] or None  # as the checkpoints of format 1 have it
    if risky:
        baseline, options["start"] = olgjax.load(named), start_named(call.config["start"])
        settings["run"] = {"fingerprint": fingerprint(baseline)}
        if not isinstance(options["start"], str):
            settings["start"] = {"fingerprint": hash_of(listed_start(options["start"])).hex()}
    else:
        source, settings["run"] = read_run(named), {"fingerprint": digest(named)}
        baseline = next((part for part in (source.reform, source.transition, source.steady) if part is not None), None)
        if baseline is None:
            raise olgjax.InputError(
                f"{named} holds no baseline. Name a folder of train, transition, steady, calibrate or reform."
            )
    names = REFORM_FILES + (SOLUTION,) * risky + (TRIALS,) * searches
    names += report_files("reform", *["optimum"] * searches) if call.config["report"] else ()
    with resumable_folder(call, names, settings) as (folder, checkpoints):
        found, solution = work(baseline, options | {"progress": call.terminal.progress, "throw": False}, checkpoints)
        mark_saved(folder)
        with call.writing(folder) as stage:
            write_reform(stage, found)
            if solution is not None:
                write_archive(stage / SOLUTION, solution)
        if call.config["report"]:
            call.terminal.progress("drawing the report")
            write_report_files(folder, folder)
    return found, folder


def finish(call: Call, found: xarray.Dataset, folder: Any, first: printing.Rows) -> None:
    summary, risky = reform_summary(found), "horizon" not in found.attrs
    rows = first | _gains(found, summary, risky)
    detail = ", long run: baseline, reformed" if "population_by_age" in found else ", steady: before, after"
    for name in headlines(summary["baseline_steady_state"], summary["steady_state"]):
        pair = (summary[side][name] for side in ("baseline_steady_state", "steady_state"))
        rows |= printing.figure(name, *pair, detail=detail)
    for name in ("safe_rate", "equity_premium") * ("equity_premium" in found):
        pair = found[name].sel(case=["baseline", "changed"], statistic="mean").mean("time")
        rows |= printing.figure(name, *pair.values.tolist(), detail=", mean: baseline, reformed")
    if math.isfinite(summary["mean_benefit_change"]):
        rows["mean benefit in the long run"] = f"{summary['mean_benefit_change']:+z.2%} of the baseline's"
    rows |= _accuracy(summary, risky)
    call.finish(summary["status"], rows, summary["notes"], seconds=round(call.seconds), folder=folder)


def _gains(found: Any, summary: dict[str, Any], risky: bool) -> printing.Rows:
    rows: printing.Rows = {}
    for name, title in findings.OVERALL.items():
        if name in found and name != "long_run_total":
            rows[f"{title.lower()}, % of consumption"] = findings.estimate_of(found, name).spelt
    for age in reversed(findings.telling_ages(found)):
        cohort = found.sel(age_at_reform=age)
        by_type = ", ".join(each.rounded for each in findings.by_type(cohort))
        label = f"gain: {findings.cohort_name(cohort).lower()}, % of consumption"
        rows[label] = findings.estimate_of(cohort, "consumption_equivalent").spelt + f"  by type: {by_type}" * bool(
            by_type
        )
    rows["long-run gain of a newborn, % of consumption"] = findings.estimate_of(found, "long_run_total").spelt
    for index, name in enumerate(findings.PARTS[: None if risky else 2]):
        rows["  " * (1 + index // 3) + name.replace("_", " ")] = findings.part_of(found, name).spelt
    return rows | {"share of the living who gain": f"{summary['share_of_living_who_gain']:.0%}"}


def _accuracy(summary: dict[str, Any], risky: bool) -> printing.Rows:
    if not risky:
        return printing.path_accuracy(summary)
    residuals = [summary[key]["mean"] for key in ("residual", "transition_residual")]
    rows: printing.Rows = {"residual: long run, transition": [*residuals, "utility a year"]}
    rows |= printing.worst_cases(summary["relative_residual"])
    return rows | printing.figure("goods_market_gap", summary["goods_market_gap"], detail=", at its largest")
