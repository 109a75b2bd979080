"""`olgjax reform`"""

import math
from typing import Any

import olgjax
from olgjax.analysis.simulation.starts import listed_start
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import start_named
from olgjax.cli.resumable import resumable_folder
from olgjax.data import presets
from olgjax.olg.wording import headlines
from olgjax.report.sources import read_run
from olgjax.report.writing import write_report_files
from olgjax.solver.resuming import hash_of
from olgjax.solver.solution import fingerprint
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.reports import report_files
from olgjax.storage.results import REFORM_FILES, TRANSITION, reform_summary, write_reform

_PARTS = ("direct", "crowding_out", "aggregate_risk", "means", "insurance")
_WITH_RISK = ("start", "shock_state", "histories", "accuracy", "seed", "keep_mean_benefit")
_WITHOUT_RISK, _TIMING = ("horizon",), ("announced", "phase_in")


def run(call: Call) -> None:
    named = call.required("run", "the folder of the baseline's run")
    risky, reporting = call.config["aggregate_risk"], call.config["report"]
    risky = risky and not (named / TRANSITION).is_file()  # that baseline has no aggregate risk
    if not call.config["change"]:
        raise olgjax.InputError("Name what the reform changes, as in +change.pension.contribution_rate=0.14.")
    defaults = presets.conf_file("reform")
    for key in _WITHOUT_RISK if risky else _WITH_RISK:
        if call.config[key] != defaults[key]:
            needs = "aggregate_risk=false" if risky else "aggregate_risk=true, and a trained run"
            raise olgjax.InputError(f"{key}= applies only with {needs}.")
    options = call.options(*(_WITH_RISK if risky else _WITHOUT_RISK), "years")
    options |= {key: call.config[key] for key in _TIMING if not risky or call.config[key] != defaults[key]}
    settings = {"change": call.config["change"], **options}
    settings["keep_mean_benefit"] = call.config["keep_mean_benefit"] or None  # as the checkpoints of format 1 have it
    if risky:
        function, baseline = olgjax.reform, olgjax.load(named)
        options["start"] = start_named(call.config["start"])
        settings["run"] = {"fingerprint": fingerprint(baseline)}
        if not isinstance(options["start"], str):
            settings["start"] = {"fingerprint": hash_of(listed_start(options["start"])).hex()}
    else:
        source = read_run(named)
        function, baseline = olgjax.perfect_foresight, source.steady or source.transition
        if baseline is None:
            raise olgjax.InputError(
                f"{named} holds no baseline. Name a folder of train, transition, steady or calibrate."
            )
    names = REFORM_FILES + (report_files("reform") if reporting else ())
    with resumable_folder(call, names, settings) as (folder, checkpoints):
        options |= {"checkpoints": checkpoints} if risky else {}
        found = function(baseline, settings["change"], progress=call.terminal.progress, throw=False, **options)  # pyright: ignore
        mark_saved(folder)
        with call.writing(folder) as stage:
            write_reform(stage, found)
        if reporting:
            call.terminal.progress("drawing the report")
            write_report_files(folder, folder)
    summary = reform_summary(found)
    rows = {}
    detail = ", long run: baseline, reformed" if "population_by_age" in found else ", steady: before, after"
    for name in headlines(summary["baseline_steady_state"], summary["steady_state"]):
        pair = (summary[side][name] for side in ("baseline_steady_state", "steady_state"))
        rows |= printing.figure(name, *pair, detail=detail)
    for name in ("safe_rate", "equity_premium") * ("equity_premium" in found):
        pair = found[name].sel(case=["baseline", "changed"], statistic="mean").mean("time")
        rows |= printing.figure(name, *pair.values.tolist(), detail=", mean: baseline, reformed")
    if math.isfinite(summary["mean_benefit_change"]):
        rows["mean benefit in the long run"] = f"{summary['mean_benefit_change']:+z.2%} of the baseline's"
    rows |= _gains(found, summary, risky) | _accuracy(summary, risky)
    call.finish(summary["status"], rows, summary["notes"], seconds=round(call.seconds), folder=folder)


def _gains(found: Any, summary: dict[str, Any], risky: bool) -> printing.Rows:
    living, parts = 100 * found["consumption_equivalent"][found["population"] > 0], summary["long_run"]
    ages = living["age_at_reform"][:: max(1, len(living) // 5)].values

    def gain(age: float) -> str:
        by_type = (
            100 * found["consumption_equivalent_by_type"].sel(age_at_reform=age).values if "type" in found.dims else []
        )
        listed = ", ".join(f"{each:+z.2f}" for each in by_type)
        return f"{living.sel(age_at_reform=age):+z.2f}" + (f"  by type: {listed}" if listed else "")

    def cohort(age: float) -> str:
        born = f" (born {found['birth_year'].sel(age_at_reform=age):.0f})" if "birth_year" in found.coords else ""
        return f"age {age:.4g}{born}"

    return {
        **{f"gain at {cohort(age)}, % of consumption": gain(age) for age in ages},
        "long-run gain of a newborn, % of consumption": f"{100 * parts['total']:+z.2f}",
        **{
            "  " * (1 + index // 3) + name.replace("_", " "): f"{100 * parts[name]:+z.2f}"
            for index, name in enumerate(_PARTS[: None if risky else 2])
        },
        **({"    Monte Carlo error of insurance": f"{100 * parts['insurance_error']:.3f}"} if risky else {}),
        "share of the living who gain": f"{summary['share_of_living_who_gain']:.1%}",
    }


def _accuracy(summary: dict[str, Any], risky: bool) -> printing.Rows:
    if not risky:
        return printing.path_accuracy(summary)
    residuals = [summary[key]["mean"] for key in ("residual", "transition_residual")]
    rows: printing.Rows = {"residual: long run, transition": [*residuals, "utility a year"]}
    rows |= printing.worst_cases(summary["relative_residual"])
    return rows | printing.figure("goods_market_gap", summary["goods_market_gap"], detail=", at its largest")
