"""`olgjax steady`"""

import olgjax
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
from olgjax.olg.wording import BY_TYPE, MOMENTS, present
from olgjax.storage.steady import STEADY_FILES, write_steady


def run(call: Call) -> None:
    economy = economy_of(call.config)
    call.say_what_was_read(economy)
    with call.claimed(STEADY_FILES) as folder:
        call.terminal.progress("solving the steady state")
        steady = olgjax.steady_state(economy, interest_rate_guess=call.config["interest_rate_guess"], throw=False)
        with call.writing(folder) as stage:
            write_steady(stage, steady, call.seconds)
    summary, rows = steady.summary(), {}
    for name in present(MOMENTS, summary):
        rows |= printing.figure(name, summary[name])
    rows |= printing.work(steady.economy, summary["hours"])
    for name in present(BY_TYPE, summary):
        rows |= printing.figure(name, *summary[name])
    shares = "  ".join(map(printing.per_cent, summary["wealth_share_by_age"]))
    rows["wealth share by age"] = f"{shares} held under 40, at 40 to 54, at 55 to 69, and at 70 and over"
    call.finish(steady.status, rows, steady.notes, folder=folder)
