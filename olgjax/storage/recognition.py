"""Which files are olgjax's in a folder with no record: one of format 1, or a copy without its hidden files.

An archive, a netCDF file or a JSON file has our stamp. Any other counts only if it agrees with one that has.
"""

import contextlib
import csv
import functools
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from olgjax.notes import unnoted
from olgjax.solver.steady import is_solved
from olgjax.storage import results
from olgjax.storage.archive import SOLUTION, run_texts
from olgjax.storage.files import MALFORMED, parsed_settings, settings_text
from olgjax.storage.record import BEGUN, Entry, Record, content_digest
from olgjax.storage.report_recognition import is_our_pdf, report_files_in
from olgjax.storage.snapshots import reading_snapshot
from olgjax.storage.steady import solved_again

_IMPULSE = {results.RESPONSES: "capital", results.MOMENTS: "autocorrelation"}
_PROFILES = ["age", "mass", "death_rate", "inheritance", "labour", "wealth", "consumption", "saving", "value"]


def recognised(folder: Path) -> Record:
    finders = [
        ("reform" if (folder / results.REFORM).is_file() else "train", _solution(folder)),
        ("reform", _datasets(folder, {results.REFORM: "consumption_equivalent"}, results.reform_texts)),
        ("transition", _datasets(folder, {results.TRANSITION: "capital"}, results.transition_texts)),
        ("compare", _datasets(folder, {results.COMPARISON: "first_choice"}, results.comparison_texts)),
        ("steady", _steady(folder)),
        ("calibrate", _calibration(folder)),
        ("grid_error", _grid_error(folder)),
        ("gather", _gathered(folder)),
        ("simulate", _datasets(folder, {results.SIMULATION: "state"}, results.simulation_texts)),
        ("impulse", _datasets(folder, _IMPULSE, results.impulse_texts)),
        ("impulse", _datasets(folder, {results.EXPOSURE: "consumption_volatility"}, results.exposure_texts)),
        ("check", ["accuracy.json"] if "residual" in _stamped(folder / "accuracy.json") else []),
        ("report", report_files_in(folder)),
    ]
    if not (folder / "tables" / "accuracy.csv").exists():  # then the report was drawn before the check
        finders[-2:] = reversed(finders[-2:])
    if command := _summarised(_stamped(folder / "summary.json")):
        finders.insert(0, (command, ["summary.json"]))
    begun, record = [], {}
    with contextlib.suppress(OSError, ValueError):
        begun = _text(folder / BEGUN).split()
    for command, names in finders:
        with contextlib.suppress(*MALFORMED):  # a finder stops at the first file that fails to vouch for the rest
            for name in names:
                record.setdefault(name, Entry(command, content_digest((folder / name).read_bytes()), name not in begun))
    return record


def _summarised(summary: Mapping[str, Any]) -> str | None:
    """The command that wrote this summary."""
    if "kind" in summary:
        return summary["kind"] if summary["kind"] in ("reform", "transition") else None
    signs = {"residual": "train", "targets": "calibrate", "steady_state": "steady"}
    return next((command for key, command in signs.items() if key in summary), None)


def _solution(folder: Path) -> Iterator[str]:
    with reading_snapshot(folder / SOLUTION, "solution", "") as snapshot:
        facts = snapshot.facts
    yield SOLUTION
    yield from _matching(folder, run_texts(facts["economy"], facts["method"], facts["history"]))


def _datasets(folder: Path, variables: Mapping[str, str], texts: Callable[..., Mapping[str, str]]) -> Iterator[str]:
    """The netCDF files that have these variables, and the texts that they give together."""
    found = []
    for name, variable in variables.items():
        found.append(results.read_result(folder / name, variable))
        if "format_version" not in found[-1].attrs:
            return
        yield name
    yield from _matching(folder, texts(*found))


def _steady(folder: Path) -> Iterator[str]:
    if _summarised(summary := _stamped(folder / "summary.json")) != "steady":
        return
    if _settings_give(folder / "config.yaml", summary):
        yield "config.yaml"
    profiles = _columns(folder / "profiles.csv")
    capital = sum(mass * wealth for mass, wealth in zip(profiles["mass"], profiles["wealth"], strict=True))
    capital -= summary["steady_state"].get("debt") or 0.0
    if list(profiles)[: len(_PROFILES)] == _PROFILES and (
        summary["status"] != "converged" or _is_its_capital(capital, summary)
    ):
        yield "profiles.csv"


def _calibration(folder: Path) -> Iterator[str]:
    if "targets" in (summary := _stamped(folder / "summary.json")) and _settings_give(folder / "model.yaml", summary):
        yield "model.yaml"


def _grid_error(folder: Path) -> Iterator[str]:
    if "grids" in (summary := _stamped(folder / "grid_error.json")):
        yield "grid_error.json"
    if "aggregate_risk" in summary and _columns(folder / "extrapolated_path.csv").keys() > {"time", "state", "capital"}:
        yield "extrapolated_path.csv"


def _gathered(folder: Path) -> Iterator[str]:
    header = _text(folder / "runs.csv").partition("\n")[0]
    if not (header.startswith("run,") and ",status,message" in header):
        return
    yield "runs.csv"
    if is_our_pdf(folder / "runs.pdf"):
        yield "runs.pdf"
        start = (folder / "runs.png").read_bytes()[:200]
        if b"Matplotlib" in start and int.from_bytes(start[16:20]) == 1950:  # its width in pixels
            yield "runs.png"


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8-sig")


def _matching(folder: Path, texts: Mapping[str, str]) -> Iterator[str]:
    return (name for name, text in texts.items() if Entry("", content_digest(text.encode())).describes(folder / name))


def _stamped(path: Path) -> dict[str, Any]:
    """The content of a file that is laid out as `write_json` leaves it, or else nothing."""
    with contextlib.suppress(*MALFORMED):
        content = json.loads(text := _text(path))
        is_laid_out = text == f"{json.dumps(content, indent=2)}\n"
        if "format_version" in content and "jax" in content["versions"] and is_laid_out:
            return content
    return {}


def _columns(path: Path) -> dict[str, list[float]]:
    """Of a table of numbers."""
    header, *rows = csv.reader(_text(path).splitlines())
    return {name: [float(cell or "nan") for cell in cells] for name, *cells in zip(header, *rows, strict=True)}


def _settings_give(path: Path, summary: Mapping[str, Any]) -> bool:
    """A steady state's summary has no settings, so an edit to them shows only in what they give."""
    with contextlib.suppress(*MALFORMED):
        capital = _steady_capital(_text(path), summary["steady_state"]["interest_rate"] or math.nan)
        return _is_its_capital(capital, summary) or (summary["status"] != "converged" and math.isnan(capital))
    return False


@functools.lru_cache(maxsize=1)
def _steady_capital(text: str, interest_rate: float) -> float:
    """NaN if there is no steady state."""
    settings = parsed_settings(text)
    if text != settings_text({**settings["model"], "grid": settings["grid"]}, {}):
        raise ValueError("the settings are not laid out as olgjax leaves them")
    if not settings["model"]["demography"]["life_table"]["ages"]:
        raise ValueError("the settings are not spelt out")
    with unnoted():
        steady = solved_again(settings, interest_rate)
    return steady.summary()["capital"] if is_solved(steady) else math.nan


def _is_its_capital(capital: float, summary: Mapping[str, Any]) -> bool:
    return math.isclose(capital, summary["steady_state"]["capital"] or math.nan, rel_tol=1e-6)
