"""`olgjax transition`"""

import numpy as np

import olgjax
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
from olgjax.olg.wording import headlines
from olgjax.report.writing import write_report_files
from olgjax.storage.reports import report_files
from olgjax.storage.results import TRANSITION_FILES, transition_summary, write_transition


def run(call: Call) -> None:
    economy, reporting = economy_of(call.config), call.config["report"]
    call.say_what_was_read(economy)
    with call.claimed(TRANSITION_FILES + (report_files("transition") if reporting else ())) as folder:
        options = call.options("years", "horizon")
        found = olgjax.transition(economy, progress=call.terminal.progress, throw=False, **options)
        with call.writing(folder) as stage:
            write_transition(stage, found)
        if reporting:
            call.terminal.progress("drawing the report")
            write_report_files(folder, folder)
    summary, time = transition_summary(found), found["time"].to_numpy()
    shown = np.linspace(0, call.config["years"], 5)
    rows: printing.Rows = {
        "year": "  ".join(f"{each:g}" for each in shown + float(found.get("year", found["time"])[0]))
    }
    for name in headlines(found):
        rows |= printing.figure(name, *np.interp(shown, time, found[name]).tolist())
    rows |= printing.path_accuracy(summary)
    call.finish(
        summary["status"], rows, summary["notes"], "the transition is", seconds=round(call.seconds), folder=folder
    )
