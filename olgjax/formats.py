"""The names in stored files, and how an older format becomes the newest. docs/saved-runs.md describes the files.

A stored name never changes. To rename a field, give its old name here as a keyword. To store a new field, name it here,
raise `FORMAT_VERSION`, and add a migration that gives older files their value for it.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from olgjax.errors import InputError

FORMAT_VERSION = 2


class Names:
    """The stored names of a class's fields. A keyword gives the field of a stored name that differs from it."""

    def __init__(self, *same: str, prefix: str = "", **others: str) -> None:
        self._fields = {prefix + name: field for name, field in ({name: name for name in same} | others).items()}

    def stored(self, source: object) -> dict[str, Any]:
        return {name: getattr(source, field) for name, field in self._fields.items()}

    def fields(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        return {field: stored[name] for name, field in self._fields.items()}


SOLUTION = Names(
    "status", "method", "history", "notes", "seconds", gpu_factor="_gpu_factor", exact_steps="_exact_steps"
)
ASSESSMENT = Names(
    *("mean", "p999", "max", "weighted_mean", "relative_mean"),
    *("capital", "mass_at_top", "goods_market_gap", "lost_at_top"),
)
AT_RISK = Names("after_jumps", "bond_market_gap")  # of an assessment too, if the economy has jumps
ORIGIN = Names("scale_is_set", "top_is_set", "notes")
NETWORK = Names("width", "depth", "node_knots", "stage_knots", "output_scale")
STEADY = Names(  # its other fields follow from these
    *("capital", "interest_rate", "wage", "pension", "output", "consumption", "labour", "capital_output_ratio"),
    *("transfer_wealth_share", "small_bequest_share", "wealth_share_by_age", "mass_at_top", "ages", "wealth_nodes"),
    *("value", "consumption_policy", "saving_policy", "population", "gap", "iterations"),
    **{name: f"_{name}" for name in ("death_rate", "labour_by_age", "inheritance", "states", "top_ratio")},
    prefix="steady.",
)
WORK = Names("hours_policy", pay_policy="_pay_policy", prefix="steady.")  # and these, if labour is elastic
PATH = Names("unknowns", prefix="calendar.")  # and these, in calendar time
TIMELINE = Names("knots", "weights", prefix="calendar.")
JOB = Names("command", "settings", "varied", "inputs", "launch", "exit_status", "message", "result", "baseline")
ENTRY = Names("command", "sha256", "finished")

# The settings that format 1 stored, by section. Checkpoints are named by them, so never add a key here.
FIRST_KEYS = {
    "": "model grid accuracy encoder head trainer seed tolerance precision",
    "model": "preferences demography income pension taxes rules firm shocks grid",
    "preferences": "risk_aversion discount_rate bequest_strength bequest_luxury",
    "demography": "first_age last_age population_growth life_table parent_age",
    "life_table": "ages death_rates source",
    "parent_age": "ages density",
    "income": "levels switching_rates labour_scale wage_profile",
    "wage_profile": "ages wages coefficients",
    "pension": "retirement_age contribution_rate defined_benefit replacement_rate earnings_link income_floor",
    "taxes": "labour capital_income consumption bequests",
    "firm": "capital_share productivity_growth",
    "shocks": "productivity depreciation switching_rates",
    "grid": "age_steps wealth_points wealth_max",
    "accuracy": "name samples features drift_tolerance polish_steps adam_steps adam_target_loss gpu_factor "
    "fresh_samples",
    "encoder": "name knots spread_knots ages degree near_zero",
    "head": "name",
    "trainer": "name network slowest_chain phases",
    "network": "width depth node_knots stage_knots output_scale",
    "phases": "kind name samples features tolerance most_sweeps ridge burn_in steps target_loss learning_rate "
    "final_learning_rate batch stages passes epochs noise artificial loss slowest_chain",
}


def _from_1(kind: str, facts: dict[str, Any]) -> None:
    if kind == "solution":
        facts |= {"logarithmic": False, "gpu_factor": None, "exact_steps": False}
        facts["origin"] = {"scale_is_set": True, "top_is_set": True, "notes": []}
        facts["assessment"] |= {"goods_market_gap": math.nan, "lost_at_top": math.nan}
    elif kind == "checkpoint":
        within_phase = [facts["phase"][name] for name in ("operator", "mean", "square") if "phase" in facts]
        for operator in (facts["best"], *within_phase):
            operator["logarithmic"] = False
    elif kind == "job.json":
        facts["baseline"] = None


_MIGRATIONS = {1: _from_1}  # each brings a file from that format to the next


def migrate(path: Path, kind: str, facts: dict[str, Any]) -> None:
    """Bring a file's facts to the newest format. `kind` is `solution`, `checkpoint`, or the name of any other file."""
    version = facts.get("format_version", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version:g}, and this olgjax reads up to {FORMAT_VERSION}. "
            "Upgrade olgjax to open it."
        )
    for older in range(version, FORMAT_VERSION):
        _MIGRATIONS[older](kind, facts)
