"""`olgjax compare`"""

import json

import olgjax
from olgjax.cli.calls import Call
from olgjax.data import checks
from olgjax.report.comparison import comparison_table
from olgjax.report.typesetting import plain_cell
from olgjax.report.writing import write_report_files
from olgjax.storage.reports import report_files
from olgjax.storage.results import COMPARISON_FILES, write_comparison

_TEXTS = checks.listed(checks.text)


def run(call: Call) -> None:
    if call.config["runs"] is None:
        raise olgjax.InputError("Name the folders of the reforms, as in 'runs=[higher,later]'.")
    runs, names = _TEXTS("runs", call.config["runs"]), checks.optional(_TEXTS)("names", call.config["names"])
    if names is not None and not len(set(names)) == len(names) == len(runs):
        checks.refuse("names", names, f"{len(runs)} different names, one for each of runs")
    found = olgjax.compare(runs if names is None else dict(zip(names, runs, strict=True)))
    with call.claimed(COMPARISON_FILES + (report_files("comparison") if call.config["report"] else ())) as folder:
        with call.writing(folder) as stage:
            write_comparison(stage, found)
        if call.config["report"]:
            call.terminal.progress("drawing the report")
            write_report_files(folder, folder)
    table = comparison_table(found)
    call.terminal.table([list(map(plain_cell, row)) for row in (table.columns, *table.rows)])
    call.terminal.show(f"{table.caption}\n")
    call.finish(found.status, {}, json.loads(found.notes), "a reform is", folder=folder)
