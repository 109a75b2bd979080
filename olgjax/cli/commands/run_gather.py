"""`olgjax gather`"""

from olgjax.cli.calls import Call
from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.report.grids import MOST_PANELS, chosen_results, draw_grid
from olgjax.storage.files import write_bytes, write_csv
from olgjax.storage.grids import gather_runs

_TABLE = "runs.csv"


def run(call: Call) -> None:
    home = call.required("run", "the folder that holds the runs")
    wanted = [call.config["results"]] if isinstance(call.config["results"], str) else call.config["results"]
    wanted = checks.optional(checks.listed(checks.text))("results", wanted)
    if len(wanted or ()) > MOST_PANELS:
        raise InputError(f"results may name up to {MOST_PANELS} columns to draw. The table has them all.")
    found = gather_runs(home)
    results = chosen_results(found, wanted)
    along = checks.optional(checks.text)("along", call.config["along"])
    plate = draw_grid(found, results, along) if results else None
    figures = {"runs.png": plate.png, "runs.pdf": plate.pdf} if plate else {}
    out = call.path("out")
    with call.claimed([_TABLE, *figures], out or home, replaces=out is None) as folder, call.writing(folder) as stage:
        write_csv(stage / _TABLE, found.rows)
        for name, content in figures.items():
            write_bytes(stage / name, content)
    shown = ["run", "status", *results[:2]]
    call.terminal.table([shown, *([row.get(key, "") for key in shown] for row in found.rows)])
    remarks = [[row["run"], row["message"]] for row in found.rows if row["message"]]
    remarks += [[row["run"], f"note: {note}"] for row in found.rows for note in found.notes[row["run"]]]
    call.terminal.table([*remarks, ["folder", folder]])
