"""When a reform's changes come: by their own timetables, or else as it is announced and phased in."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from olgjax.data.timetables import Timetable, is_timetable, separated, setting, with_values
from olgjax.errors import InputError
from olgjax.olg.ageing import GROWTH, projection_of, timetable_for
from olgjax.olg.calendar import implied_replacement_rate
from olgjax.olg.parameters import timetables_of
from olgjax.solver.economies import Economy, spelt_out

_NOUGHT_IF_UNSET = ("taxes.consumption", "taxes.progressivity")


def with_timing(
    baseline: Economy, change: Mapping[str, Any], announced: float, phase_in: float
) -> tuple[dict[str, Any], dict[str, Timetable]]:
    """The change with the baseline's values in force until each timetable begins, and those timetables by key.

    A new growth of newborns' numbers always gets one, since the cohorts alive keep their size.
    """
    plain, timetables = separated(spelt_out(change), projection_of(baseline).start_year)
    with contextlib.suppress(LookupError, TypeError, ValueError):  # a bad value is refused with the rest
        growth, old = setting(change, GROWTH), timetable_for(baseline, GROWTH)
        if not is_timetable(growth) and np.isfinite(growth) and old.values != (growth,):
            timetables[GROWTH] = Timetable.of([announced, announced + phase_in], [old.at(announced), growth])
    continued = {}
    for key, timetable in timetables.items():
        if (earlier := _until_then(baseline, plain, key)) is not None:
            try:
                continued[key] = timetable.after(earlier)
            except ValueError:
                raise InputError(f"The values of change.{key} have another length than the baseline's.") from None
        elif timetable.times[0] > 0 and not key.startswith(("rules.", "firm.")):
            raise InputError(
                f"The baseline has no {key} to keep until that timetable begins. Begin it in year 0, or give a number "
                "and time it with announced= and phase_in=."
            )
    return with_values(plain, {key: each.settings() for key, each in (timetables | continued).items()}), continued


def _until_then(baseline: Economy, change: Mapping[str, Any], key: str) -> Timetable | None:
    """None if the baseline has no such number. A new rule or firm has its own first value from the start."""
    owner = key.rpartition(".")[0]
    try:
        value, kind = setting(baseline, key), setting(change, owner).get("rule" if owner != "firm" else "part")
        if kind is not None and getattr(kind, "__name__", kind) != type(setting(baseline, owner)).__name__:
            return None
    except (AttributeError, LookupError):
        return None
    if key in timetables_of(baseline) or value is not None:
        return timetable_for(baseline, key)
    if key == "pension.replacement_rate":
        return Timetable.of([0.0], [implied_replacement_rate(baseline, baseline.pension.contribution_rate)])
    return Timetable.of([0.0], [0.0]) if key in _NOUGHT_IF_UNSET else None
