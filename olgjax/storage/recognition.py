"""Which files are olgjax's in a folder with no record: one of format 1, or a copy without its hidden files.

An archive, a netCDF file or a JSON file has our stamp. Any other counts only if it agrees with one that has.
"""

import contextlib
import csv
import functools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from olgjax.notes import unnoted
from olgjax.solver.economies import economy
from olgjax.solver.steady import is_solved, steady_state
from olgjax.storage import results
from olgjax.storage.files import MALFORMED, settings_text
from olgjax.storage.folders import BEGUN
from olgjax.storage.record import Entry, Record, content_digest
from olgjax.storage.report_recognition import is_our_pdf, report_files_in
from olgjax.storage.runs import SOLUTION, run_texts
from olgjax.storage.snapshots import reading_snapshot

_PROFILES = ["age", "mass", "death_rate", "inheritance", "labour", "wealth", "consumption", "saving", "value"]


def recognised(folder: Path) -> Record:
    finders = [
        *(("train", _solution), ("reform", _reform), ("steady", _steady), ("calibrate", _calibration)),
        *(("grid_error", _grid_error), ("gather", _gathered), ("simulate", _simulation), ("impulse", _impulse)),
        *(("check", _accuracy), ("report", report_files_in)),
    ]
    if not (folder / "tables" / "accuracy.csv").exists():  # then the report was drawn before the check
        finders[-2:] = reversed(finders[-2:])
    begun, record = [], {}
    with contextlib.suppress(OSError, ValueError):
        begun = _text(folder / BEGUN).split()
    for command, finder in finders:
        with contextlib.suppress(*MALFORMED):  # a finder stops at the first file that fails to vouch for the rest
            for name in finder(folder):
                record.setdefault(name, Entry(command, content_digest((folder / name).read_bytes()), name not in begun))
    return record


def _solution(folder: Path) -> Iterator[str]:
    summary = _stamped(folder / "summary.json")
    if "residual" in summary and "kind" not in summary:
        yield "summary.json"
    with reading_snapshot(folder / SOLUTION, "solution", "") as snapshot:
        facts = snapshot.facts
    yield SOLUTION
    yield from _matching(folder, run_texts(facts["economy"], facts["method"], facts["history"]))


def _reform(folder: Path) -> Iterator[str]:
    if _stamped(folder / "summary.json").get("kind") == "reform":
        yield "summary.json"
    found = _dataset(folder / results.REFORM, "consumption_equivalent")
    yield results.REFORM
    yield from _matching(folder, results.reform_texts(found))


def _simulation(folder: Path) -> Iterator[str]:
    paths = _dataset(folder / results.SIMULATION, "state")
    yield results.SIMULATION
    yield from _matching(folder, results.simulation_texts(paths))


def _impulse(folder: Path) -> Iterator[str]:
    responses = _dataset(folder / results.RESPONSES, "capital")
    yield results.RESPONSES
    moments = _dataset(folder / results.MOMENTS, "autocorrelation")
    yield results.MOMENTS
    yield from _matching(folder, results.impulse_texts(responses, moments))


def _accuracy(folder: Path) -> Iterator[str]:
    if "residual" in _stamped(folder / "accuracy.json"):
        yield "accuracy.json"


def _steady(folder: Path) -> Iterator[str]:
    summary = _stamped(folder / "summary.json")
    if "steady_state" not in summary or summary.keys() & {"residual", "targets", "kind"}:
        return
    yield "summary.json"
    if _settings_give(folder / "config.yaml", summary):
        yield "config.yaml"
    profiles = _columns(folder / "profiles.csv")
    capital = sum(mass * wealth for mass, wealth in zip(profiles["mass"], profiles["wealth"], strict=True))
    if list(profiles) == _PROFILES and (summary["status"] != "converged" or _is_its_capital(capital, summary)):
        yield "profiles.csv"


def _calibration(folder: Path) -> Iterator[str]:
    if "targets" in (summary := _stamped(folder / "summary.json")):
        yield "summary.json"
        if _settings_give(folder / "model.yaml", summary):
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
    for name, text in texts.items():
        if Entry("", content_digest(text.encode())).describes(folder / name):
            yield name


def _stamped(path: Path) -> dict[str, Any]:
    """The content of a file that is laid out as `write_json` leaves it, or else nothing."""
    with contextlib.suppress(*MALFORMED):
        content = json.loads(text := _text(path))
        if (
            "format_version" in content
            and "jax" in content["versions"]
            and text == f"{json.dumps(content, indent=2)}\n"
        ):
            return content
    return {}


def _dataset(path: Path, variable: str) -> Any:
    found = results.read_result(path, variable)
    if "format_version" not in found.attrs:
        raise ValueError(f"{path} has no stamp")
    return found


def _columns(path: Path) -> dict[str, list[float]]:
    """Of a table of numbers."""
    header, *rows = csv.reader(_text(path).splitlines())
    return {name: [float(cell or "nan") for cell in cells] for name, *cells in zip(header, *rows, strict=True)}


def _settings_give(path: Path, summary: Mapping[str, Any]) -> bool:
    """A steady state's summary has no settings, so an edit to them shows only in what they give."""
    with contextlib.suppress(*MALFORMED):
        capital = _steady_capital(_text(path), summary["steady_state"]["interest_rate"])
        return _is_its_capital(capital, summary) or (summary["status"] != "converged" and math.isnan(capital))
    return False


@functools.lru_cache(maxsize=1)
def _steady_capital(text: str, interest_rate: float | None) -> float:
    """NaN if there is no steady state."""
    settings: Any = OmegaConf.to_container(OmegaConf.create(text))
    if text != settings_text({**settings["model"], "grid": settings["grid"]}, {}):
        raise ValueError("the settings are not laid out as olgjax leaves them")
    if not settings["model"]["demography"]["life_table"]["ages"]:
        raise ValueError("the settings are not spelt out")
    guess = interest_rate if interest_rate is not None and -0.5 < interest_rate < 1 else 0.03
    with unnoted():
        steady = steady_state(
            economy(grid=settings["grid"], **settings["model"]), interest_rate_guess=guess, throw=False
        )
    return steady.summary()["capital"] if is_solved(steady) else math.nan


def _is_its_capital(capital: float, summary: Mapping[str, Any]) -> bool:
    return math.isclose(capital, summary["steady_state"]["capital"] or math.nan, rel_tol=1e-6)
