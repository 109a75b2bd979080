"""`olgjax transition`"""

import olgjax
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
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
    summary = transition_summary(found)
    rows = printing.by_year(found) | printing.path_accuracy(summary)
    call.finish(
        summary["status"], rows, summary["notes"], "the transition is", seconds=round(call.seconds), folder=folder
    )
