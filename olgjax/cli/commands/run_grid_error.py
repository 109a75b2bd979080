"""`olgjax grid_error`"""

from typing import Any

import olgjax
from olgjax.analysis.accuracy.extrapolation import Estimate
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of, shock_path
from olgjax.cli.resumable import resumable_folder
from olgjax.notes import noting
from olgjax.solver.resuming import asked_settings
from olgjax.storage.checkpoints import mark_saved
from olgjax.storage.files import write_json, write_texts
from olgjax.storage.results import table_text

_SUMMARY, _PATH = "grid_error.json", "extrapolated_path.csv"
_UNITS = dict.fromkeys(("interest_rate", "safe_rate", "equity_premium"), "fraction a year") | {
    "newborn_welfare": "utility"
}


def run(call: Call) -> None:
    economy = economy_of(call.config)
    options = call.options("aggregate_risk", "accuracy", "years", "seed")
    with_risk = options["aggregate_risk"]
    if call.config["shocks"] is not None and not with_risk:
        raise olgjax.InputError("A path along shocks= needs global solutions. Add aggregate_risk=true.")
    given = shock_path(call.config, economy)
    history: dict[str, Any] = given or call.options("years", "seed")
    names = [_SUMMARY, _PATH] if with_risk else [_SUMMARY]
    with resumable_folder(call, names, {"model": asked_settings(economy), **options}) as (folder, checkpoints):
        found = olgjax.grid_error(economy, checkpoints=checkpoints, progress=call.terminal.progress, **options)
        with noting(found.notes) as notes:
            path = found.simulate(**history) if with_risk else None
        status = "converged" if path is None else path.attrs["status"]
        tables = {} if path is None else {_PATH: table_text(path.to_dataframe())}
        settings = {"model": economy.settings(), **(options if with_risk else {})}
        del settings["model"]["grid"]
        summary = {"status": status, "seconds": call.seconds, **found.summary(), "notes": notes, "settings": settings}
        mark_saved(folder)
        with call.writing(folder) as stage:
            write_texts(stage, tables)
            write_json(stage / _SUMMARY, summary)
    parts = {"steady": found.steady_state, "with risk:": found.aggregate_risk}
    rows = {
        f"{part} {name.replace('_', ' ')}, {_UNITS.get(name, 'goods')}": _row(name, estimate)
        for part, estimates in parts.items()
        for name, estimate in estimates.items()
    }
    heading = {"": f"{'on the grid':>12}{'extrapolated':>14}{'relative error':>16}"}
    meanings = printing.events(economy, **given)
    call.finish(status, heading | rows | meanings, notes, "the extrapolated path is", folder=folder)


def _row(name: str, found: Estimate) -> str:
    unit = " of consumption" if name == "newborn_welfare" else ""
    return f"{found.on_grid:#12.6g}{found.extrapolated:#14.6g}{found.relative_error:+16.3%}{unit}"
