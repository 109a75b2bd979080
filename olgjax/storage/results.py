"""The files of simulations, reforms and impulse responses: all of a result as netCDF, and its main tables as CSV."""

import json
from pathlib import Path
from typing import Any

import pandas
import xarray

from olgjax.errors import InputError
from olgjax.formats import FORMAT_VERSION, migrate
from olgjax.olg.names import BY_AGE, records_among
from olgjax.storage.files import csv_text, reading, settings_text, write_bytes, write_json, write_texts

SIMULATION, REFORM, RESPONSES, MOMENTS = "simulation.nc", "reform.nc", "responses.nc", "moments.nc"
SIMULATION_FILES = ("aggregates.csv", SIMULATION)
REFORM_FILES = ("summary.json", "welfare.csv", "welfare_by_group.csv", "transition.csv", "config.yaml", REFORM)
TRIALS = "trials.csv"
COMPARISON = "comparison.nc"
COMPARISON_FILES = ("comparison.csv", "comparison_by_cohort.csv", "comparison_by_year.csv", COMPARISON)
TRANSITION = "transition.nc"
TRANSITION_FILES = ("summary.json", "transition.csv", "config.yaml", TRANSITION)
IMPULSE_FILES = ("responses.csv", "responses_by_age.csv", "moments.csv", RESPONSES, MOMENTS)
EXPOSURE = "exposure.nc"
EXPOSURE_FILES = ("exposure.csv", EXPOSURE)
_AS_STORED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
_UNSUMMARISED = ("accuracy", "economy", "format_version", "scenario", "search", "baseline")
_MEASURES = ("consumption_equivalent", "wealth_equivalent")


def write_simulation(folder: Path, paths: xarray.Dataset) -> None:
    _write_netcdf(folder / SIMULATION, paths)
    write_texts(folder, simulation_texts(paths))


def simulation_texts(paths: xarray.Dataset) -> dict[str, str]:
    return {"aggregates.csv": table_text(_by_time(paths, ["state", *["jump"] * ("jump" in paths), *_series_of(paths)]))}


def write_transition(folder: Path, found: xarray.Dataset) -> None:
    _write_netcdf(folder / TRANSITION, found)
    write_texts(folder, transition_texts(found))
    write_json(folder / "summary.json", transition_summary(found))


def transition_texts(found: xarray.Dataset) -> dict[str, str]:
    settings = settings_text(json.loads(found.attrs["economy"]), {})
    return {"transition.csv": table_text(_by_time(found, _series_of(found))), "config.yaml": settings}


def transition_summary(found: xarray.Dataset) -> dict[str, Any]:
    summary = _attributes(found, ("notes", "steady_state", "long_run_steady_state"))
    return summary | {"wealth_max_was_set": bool(summary["wealth_max_was_set"])}


def write_reform(folder: Path, found: xarray.Dataset) -> None:
    _write_netcdf(folder / REFORM, found)
    write_texts(folder, reform_texts(found))
    write_json(folder / "summary.json", reform_summary(found))


def reform_texts(found: xarray.Dataset) -> dict[str, str]:
    errors = [f"{name}_error" for name in _MEASURES]
    born = ["birth_year"]  # if there is a start year
    columns = [*_MEASURES, *errors, "share_gaining", "population"]
    columns += [name for name in ("total_error", "grid_error", "solution_error", "social_weight") if name in found]
    welfare = found[columns].to_dataframe().filter(born + columns)
    groups = {}
    for grouping, suffix in (("income_state", "_by_income"), ("wealth_group", "_by_wealth"), ("type", "_by_type")):
        if grouping not in found.dims:
            continue
        names = {f"{name}{suffix}{end}": name + end for end in ("", "_error") for name in _MEASURES}
        names |= {f"total_error{suffix}": "total_error"} if "total_error" in found else {}
        groups[grouping] = (
            found[list(names)].rename({**names, grouping: "group"}).to_dataframe().filter([*born, *names.values()])
        )
    cases = {"changed": "", "baseline": "_baseline", "difference": "_change"}
    return {
        "welfare.csv": table_text(welfare),
        "welfare_by_group.csv": table_text(pandas.concat(groups, names=["grouping"])),
        "transition.csv": table_text(_side_by_side(found, _series_of(found), cases)),
        "config.yaml": settings_text(json.loads(found.attrs["economy"]), {}),
        **({TRIALS: csv_text(json.loads(found.attrs["search"])["trials"])} if "search" in found.attrs else {}),
    }


def write_comparison(folder: Path, found: xarray.Dataset) -> None:
    _write_netcdf(folder / COMPARISON, found)
    write_texts(folder, comparison_texts(found))


def comparison_texts(found: xarray.Dataset) -> dict[str, str]:
    def rows(table: xarray.Dataset, *axes: str) -> str:
        """The names are the user's text, which `csv_text` keeps from being read as formulas."""
        return csv_text(table.to_dataframe(dim_order=["reform", *axes]).reset_index().to_dict("records"))

    by_cohort = found[["consumption_equivalent", "total_error", "share_gaining"]]
    for own in found["type"].values if "type" in found.dims else ():
        names = ("consumption_equivalent", "total_error")
        by_cohort = by_cohort.assign({f"{n}_type_{own}": found[f"{n}_by_type"].sel(type=own, drop=True) for n in names})
    series = found[_series_of(found)]
    before = series.sel(case="baseline", drop=True).rename({name: f"{name}_baseline" for name in series})
    texts = (
        rows(found[[name for name, part in found.items() if part.dims == ("reform",)]]),
        rows(by_cohort, "age_at_reform"),
        rows(series.sel(case="changed", drop=True).merge(before, compat="override"), "time"),
    )
    return dict(zip(COMPARISON_FILES, texts, strict=False))


def reform_summary(found: xarray.Dataset) -> dict[str, Any]:
    parts = [name for name in map(str, found.data_vars) if name.startswith("long_run_")]
    overall = ("social_welfare_gain", "social_welfare_gain_error", "efficiency_gain", "efficiency_gain_error")
    search = json.loads(found.attrs.get("search", "{}"))
    figures = {
        **{name: part for name, part in search.items() if name not in ("trials", "along")},
        **({"trials": len(search["trials"])} if search else {}),
        **{name: float(found[name]) if name in found else None for name in overall},
        "share_of_living_who_gain": float(found["share_of_living_who_gain"]),
        **{name: float(found[name]) for name in ("mean_benefit_change",) if name in found},
        "long_run": {name.removeprefix("long_run_"): float(found[name]) for name in parts},
        "refined": bool(found.attrs.get("refined")),
    }
    nested = "change", "social", "notes", "shock_odds", "steady_state", "baseline_steady_state"
    return _attributes(found, nested, **figures)


def _attributes(found: xarray.Dataset, nested: tuple[str, ...], **figures: Any) -> dict[str, Any]:
    """The plain ones, these figures, the accuracy, and those that are `nested` as JSON."""
    plain = [name for name in found.attrs if name not in (*nested, *_UNSUMMARISED)]
    return {
        **{name: getattr(found.attrs[name], "item", lambda name=name: found.attrs[name])() for name in plain},
        **figures,
        **json.loads(found.attrs["accuracy"]),
        **{name: json.loads(found.attrs[name]) for name in nested if name in found.attrs},
    }


def write_impulse(
    folder: Path, responses: xarray.Dataset, moments: xarray.Dataset, exposure: xarray.Dataset | None = None
) -> None:
    _write_netcdf(folder / RESPONSES, responses)
    _write_netcdf(folder / MOMENTS, moments)
    write_texts(folder, impulse_texts(responses, moments))
    if exposure is not None:
        _write_netcdf(folder / EXPOSURE, exposure)
        write_texts(folder, exposure_texts(exposure))


def exposure_texts(exposure: xarray.Dataset) -> dict[str, str]:
    return {"exposure.csv": table_text(exposure.to_dataframe(dim_order=sorted(exposure.dims, key=str, reverse=True)))}


def impulse_texts(responses: xarray.Dataset, moments: xarray.Dataset) -> dict[str, str]:
    cases = {"difference": "", "baseline": "_baseline"}
    return {
        "responses.csv": table_text(_side_by_side(responses, _series_of(responses), cases)),
        "responses_by_age.csv": table_text(
            _side_by_side(responses, [name for name in BY_AGE if name in responses], cases)
        ),
        "moments.csv": table_text(moments.to_dataframe()),
    }


def simulated_summary(folder: Path) -> dict[str, Any]:
    """The status and the notes of a simulation or of impulse responses, which have no summary.json."""
    path = next((folder / name for name in (SIMULATION, RESPONSES) if (folder / name).is_file()), None)
    attributes = read_result(path).attrs if path else {}
    return {"status": attributes["status"], "notes": json.loads(attributes["notes"])} if "notes" in attributes else {}


def table_text(table: pandas.DataFrame) -> str:
    return table.to_csv(lineterminator="\n")


def read_result(path: Path, *required: str) -> xarray.Dataset:
    """A netCDF file of ours that has these variables."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Name the folder that a command printed at its end.")
    with reading(path), xarray.open_dataset(path, engine="h5netcdf", **_AS_STORED) as file:
        migrate(path, path.name, file.attrs)
        file[list(required)]
        return file.load()


def _side_by_side(found: xarray.Dataset, names: list[str], cases: dict[str, str]) -> pandas.DataFrame:
    """A column for each series and case, the first case's first. The difference also gets its error and its bands."""
    columns = {}
    for case, suffix in cases.items():
        for statistic in found["statistic"].to_numpy() if case == "difference" else ["mean"]:
            end = suffix if statistic == "mean" else f"{suffix}_{statistic}"
            columns |= {name + end: found[name].sel(case=case, statistic=statistic, drop=True) for name in names}
    return _by_time(xarray.Dataset(columns), list(columns))


def _by_time(found: xarray.Dataset, names: list[str]) -> pandas.DataFrame:
    """With the calendar year first, if there is one."""
    return found[names].to_dataframe().filter(["year", *names])


def _series_of(found: xarray.Dataset) -> list[str]:
    """Those that it has, so that the netCDF file of an earlier version gives the tables that were written with it."""
    return [name for name in records_among(found.data_vars) if name not in BY_AGE]


def _write_netcdf(path: Path, content: xarray.Dataset) -> None:
    """By way of memory, since HDF5 crashes the process when a disk is full."""
    write_bytes(path, content.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(engine="h5netcdf"))
