"""What several commands read: an economy, a first distribution, and a path of shocks."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from olgjax.analysis.simulation.starts import NAMES
from olgjax.data import checks
from olgjax.data.files.numbers import Integers
from olgjax.data.files.reading import SHOCK_KEYS
from olgjax.data.files.shocks import read_shocks
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.notes import unnoted
from olgjax.olg.parameters import with_top
from olgjax.solver.economies import Economy, comparable_with, unweighted, weighted, with_origin
from olgjax.solver.wealth_top import chosen_top
from olgjax.storage.results import SIMULATION, read_result
from olgjax.storage.staging import restore


def economy_of(config: Mapping[str, Any]) -> Economy:
    """With the scale of labour and the disutility of its `baseline`, if it has one, as in `Economy.replace`."""
    built = _unweighted(config)
    baseline = config["baseline"]
    if (
        baseline
        and built.labour.disutility is None
        and baseline["model"]["labour"]["kind"] == built.labour.kind == "separable"
    ):
        built = dataclasses.replace(built, labour=dataclasses.replace(built.labour, disutility=_disutility(baseline)))
    if config["grid"]["wealth_max"] == "auto":
        built = with_top(built, chosen_top(weighted(built)))
    return weighted(built)


def _disutility(baseline: Mapping[str, Any]) -> Any:
    try:
        with unnoted():
            return economy_of(baseline).labour.disutility
    except InputError as error:
        raise InputError(
            "Give model.labour.disutility a number. It cannot be kept from the economy without the settings that "
            f"vary, because there {error}"
        ) from None


def _unweighted(config: Mapping[str, Any]) -> Economy:
    """The top and the disutility that suit an economy depend on its scale of labour, so that comes first."""
    automatic = config["grid"]["wealth_max"] == "auto"
    built = unweighted(grid=config["grid"] | ({"wealth_max": 100.0} if automatic else {}), **config["model"])
    built = with_origin(built, top_is_set=config["top_is_set"] and not automatic)
    if (baseline := config["baseline"]) is None or config["scale_is_given"]:
        return built
    income, before = config["model"]["income"], baseline["model"]["income"]
    new_units = any(income[key] != before[key] for key in ("wage_profile", "ar1"))
    with unnoted():
        return comparable_with(built, _unweighted(baseline), new_units=new_units)


def start_named(given: object) -> Any:
    """One of the names of a start, or the simulation in a folder."""
    name = checks.text("start", given)
    if name in NAMES:
        return name
    if not (path := user_path("start", name)).exists():
        raise InputError(f"start must be one of {', '.join(NAMES)}, or the folder of a simulation, but is {name!r}.")
    restore(path)
    return read_result(path if path.is_file() else path / SIMULATION, "state", "distribution")


def shock_path(config: Mapping[str, Any], economy: Economy) -> dict[str, Integers]:
    """The `shocks` and `jumps` of each age step, or nothing if the command names no file."""
    keys, states = {key: config[key] for key in SHOCK_KEYS if config[key] is not None}, economy.shape[0]
    if config["shocks"] is not None:
        sizes = {"states": states, "step": economy.age_step, "jumps": economy.jumps.count}
        jumps, shocks = divmod(read_shocks(checks.text("shocks", config["shocks"]), **sizes, **keys), states)
        return {"shocks": shocks, "jumps": jumps}
    if keys:
        raise InputError(f"{next(iter(keys))}= chooses within a file of shocks. Name it with shocks=.")
    return {}
