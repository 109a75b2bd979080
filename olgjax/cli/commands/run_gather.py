"""`olgjax gather`"""

from typing import Any

from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.report.grids import MOST_PANELS, chosen_results, draw_grid
from olgjax.storage.files import write_bytes, write_csv
from olgjax.storage.folders import writing
from olgjax.storage.grids import gather_runs

_TABLE = "runs.csv"


def run(config: dict[str, Any], terminal: Terminal) -> None:
    home = named_run(config, "the folder that holds the runs")
    wanted = [config["results"]] if isinstance(config["results"], str) else config["results"]
    wanted = checks.optional(checks.listed(checks.text))("results", wanted)
    if len(wanted or ()) > MOST_PANELS:
        raise InputError(f"results may name up to {MOST_PANELS} columns to draw. The table has them all.")
    found = gather_runs(home)
    results = chosen_results(found, wanted)
    plate = draw_grid(found, results, checks.optional(checks.text)("along", config["along"])) if results else None
    figures = {"runs.png": plate.png, "runs.pdf": plate.pdf} if plate else {}
    where = {**config, "overwrite": config["overwrite"] or config["out"] is None}
    with output_folder(where, "gather", [_TABLE, *figures], home) as folder, writing(folder, "gather") as stage:
        write_csv(stage / _TABLE, found.rows)
        for name, content in figures.items():
            write_bytes(stage / name, content)
    shown = ["status", *results[:2]]
    terminal.columns([["run", *shown], *([row["run"], *(row.get(key, "") for key in shown)] for row in found.rows)])
    remarks = [[row["run"], row["message"]] for row in found.rows if row["message"]]
    remarks += [[row["run"], f"note: {note}"] for row in found.rows for note in found.notes[row["run"]]]
    terminal.columns([*remarks, ["folder", folder]])
