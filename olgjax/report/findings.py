"""What a result says, in sentences and to as many digits as its errors allow."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from xarray import Dataset

from olgjax.analysis.welfare.errors import LEAST_ERROR
from olgjax.data.timetables import is_timetable
from olgjax.report.naming import key_name, lowered, start_name, value_name
from olgjax.report.sources import number
from olgjax.report.typesetting import Estimate, Paragraph

OVERALL = {
    "social_welfare_gain": "Social welfare gain",
    "efficiency_gain": "Efficiency gain",
    "long_run_total": "A newborn's long-run gain",
}
PARTS = ("direct", "crowding_out", "aggregate_risk", "means", "insurance")
_UNSURE = "A dagger marks a gain that is within two errors of zero, whose sign is not known."
_UNMEASURED = "The grid's error was not measured, so a gain with no error beside it may be wrong in every decimal."
_REFINED = "Gains are extrapolated to the limit of ever finer grids, and votes and paths are not."
_AGES = (-30, 0, 20, 35, 50, 65, 80)
_MOST_RUNS = 4
_PROMISE = "pension.replacement_rate"


def estimate_of(found: Dataset, name: str) -> Estimate:
    """Of one cohort's gain, or of one of the `OVERALL` ones."""
    error = "total_error" if name == "consumption_equivalent" else f"{name}_error"
    gain, total = (100 * float(found.get(each, math.nan)) for each in (name, error))
    return Estimate(gain, total, 100 * float(np.max(_least_error(found))))


def meaning(found: Dataset) -> str:
    """For the caption of a table of gains."""
    unit = "Gains are in per cent of all remaining consumption, with one total error."
    return " ".join([unit, _UNSURE, *caveats(found)])


def caveats(found: Dataset) -> list[str]:
    errors = found.get("total_error")
    unmeasured = errors is None or bool(errors.isnull().all("age_at_reform").any())
    return [_UNMEASURED] * unmeasured + [_REFINED] * bool(found.attrs.get("refined"))


def part_of(found: Dataset, part: str) -> Estimate:
    """Of a newborn's long-run gain."""
    sources = {"means": ["aggregate_risk", "insurance"]}.get(part, [part])
    overall = found.get("long_run_total_error", math.nan)
    errors = [float(found.get(f"long_run_{each}_total_error", overall)) for each in sources]
    return Estimate(100 * float(found[f"long_run_{part}"]), 100 * float(np.max(errors)))


def by_type(cohort: Dataset) -> list[Estimate]:
    gains = cohort.get("consumption_equivalent_by_type", np.empty(0))
    errors = cohort.get("total_error_by_type", np.nan * gains)
    return [Estimate(100 * float(gain), 100 * float(error)) for gain, error in zip(gains, errors, strict=True)]


def telling_ages(found: Dataset) -> list[float]:
    """A few cohorts' ages at the reform, youngest first."""
    ages = found["age_at_reform"]
    return sorted({float(ages.sel(age_at_reform=age, method="nearest")) for age in _AGES})


def cohort_name(cohort: Dataset) -> str:
    age = float(cohort["age_at_reform"])
    if "birth_year" in cohort.coords:
        return f"Born in {float(cohort['birth_year']):.0f}" + f" (aged {age:.0f})" * (age >= 0.5)
    if abs(age) < 0.5:
        return "Born at the reform"
    return f"Born {age:.0f} years before the reform" if age > 0 else f"Born {-age:.0f} years after the reform"


def reform_in_words(facts: Mapping[str, Any]) -> str:
    """From a summary's `change`, `announced` and `phase_in`."""

    def one(key: str, old: Any, new: Any) -> str:
        before = f" from {value_name(key, old)}" * (old is not None and not is_timetable(new))
        return f"the {lowered(key_name(key))}{before} to {value_name(key, new)}"

    change, held = dict(facts["change"]), ""
    if len(change) > 1 and change.get(_PROMISE, [0])[0] is None:  # the baseline only implies it
        held = f", with a defined benefit of {value_name(_PROMISE, change.pop(_PROMISE)[1])} of mean earnings"
    return ("; and ".join(one(key, *pair) for key, pair in change.items()) or "nothing") + held


def timing_of(facts: Mapping[str, Any]) -> str:
    timetabled = any(is_timetable(new) for _, new in facts["change"].values())
    if not (facts.get("announced") or facts.get("phase_in")):
        return "Everyone learns of the timetables at once." if timetabled else "The change is unexpected and permanent."
    subject = "A change with no timetable" if timetabled else "The change"
    begins = f"begins {facts['announced']:g} years after the news" if facts["announced"] else "begins with the news"
    return f"{subject} {begins}" + f", and comes in over {facts['phase_in']:g} years" * bool(facts["phase_in"]) + "."


def of_reform(found: Dataset, summary: Mapping[str, Any]) -> Paragraph:
    risk = f"It starts from {start_name(summary['start'])}, under aggregate risk."
    sentences = [f"The reform changes {reform_in_words(summary)}.", timing_of(summary)]
    sentences += ["There is no aggregate risk." if "horizon" in summary else risk, *_winners(found)]
    sentences.append(f"Of the living, {float(found['share_of_living_who_gain']):.0%} gain.")
    for name, title in OVERALL.items():
        if name in found:
            subject = title if name == "long_run_total" else f"The {title.lower()}"
            sentences.append(f"{subject} is {estimate_of(found, name).in_words('per cent of consumption')}.")
    return Paragraph(" ".join(sentences + caveats(found)))


def of_steady_state(moments: Mapping[str, Any]) -> Paragraph:
    figures = [number(moments, name) for name in ("capital_output_ratio", "interest_rate", "replacement_rate")]
    return Paragraph(
        "Without aggregate risk, capital is {:.2f} years of output and earns {:.2%} a year. The mean pension is "
        "{:.1%} of mean earnings, and takes contributions of {:.1%}.".format(
            *figures, number(moments, "contribution_rate")
        )
    )


def of_transition(found: Dataset) -> Paragraph:
    years = found.get("year", found["time"]).values
    ends = [years[0], min(years[0] + 50, years[-1])]
    names = "old_age_ratio", "contribution_rate", "replacement_rate", "interest_rate"
    moves = ["from {:.1%} to {:.1%}".format(*np.interp(ends, years, found[name])) for name in names]
    return Paragraph(
        "From year {:.0f} to {:.0f} the old-age ratio goes {}, the contribution rate {}, the mean pension {} of mean "
        "earnings, and the interest rate {}.".format(*ends, *moves)
    )


def planner_of(facts: Mapping[str, Any]) -> str:
    """From a result's `social`."""
    planner = json.loads(social) if isinstance(social := facts.get("social"), str) else social
    if not planner:
        return ""
    is_even = len(set(planner["type_weights"])) == len(set(planner["cohort_weights"]["values"])) == 1
    counted = "all households alike" if is_even else "households by the weights given"
    rate = 100 * planner["discount_rate"]
    return f"Social welfare counts {counted}, and discounts future cohorts at {rate:.3g}% a year."


def _least_error(found: Dataset) -> Any:
    """Of each cohort's gain, without the grid's."""
    parts = (np.nan_to_num(found.get(name, 0.0)) for name in ("consumption_equivalent_error", "solution_error"))
    return np.fmax(np.hypot(*parts), LEAST_ERROR)


def _winners(found: Dataset) -> list[str]:
    """The runs of cohorts whose gains have one sign, oldest first."""
    gain = np.nan_to_num(found["consumption_equivalent"].values, nan=1.0)[::-1]
    error = np.fmax(np.asarray(found.get("total_error", np.nan)), _least_error(found))
    signs = np.sign(gain) * (abs(gain) >= 2 * error[::-1])
    dated = "birth_year" in found.coords
    years = (found["birth_year"] if dated else -found["age_at_reform"]).values[::-1]
    runs = [
        (sign, [year for _, year in run])
        for sign, run in itertools.groupby(zip(signs, years, strict=True), lambda x: x[0])
    ]
    if len(runs) == 1:
        return [
            {1: "Every cohort gains.", -1: "Every cohort loses.", 0: "No cohort's gain is known to differ from zero."}[
                runs[0][0]
            ]
        ]

    def spans(wanted: int) -> str:
        found = [(f"{born[0]:z.0f}", f"{born[-1]:z.0f}") for sign, born in runs if sign == wanted]
        texts = [first if first == last else f"{first} to {last}" for first, last in found]
        texts = texts if len(texts) <= _MOST_RUNS else [f"some of {found[0][0]} to {found[-1][1]}"]
        return " and ".join(texts).replace("-", "−")

    forms = {
        1: "Cohorts born in {} gain.",
        -1: "Cohorts born in {} lose.",
        0: "For those born in {} the sign is not known.",
    }
    sentences = [form.format("the years " * (not dated) + spans(sign)) for sign, form in forms.items() if spans(sign)]
    return sentences if dated else ["Years count from the reform.", *sentences]
