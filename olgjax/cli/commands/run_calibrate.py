"""`olgjax calibrate`"""

import olgjax
from olgjax.analysis.calibration.results import UNDER_RISK, checked_targets
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.cli.inputs import economy_of
from olgjax.notes import unnoted
from olgjax.olg.parameters import with_top
from olgjax.olg.wording import headlines
from olgjax.solver.economies import origin_of, with_origin
from olgjax.solver.wealth_top import chosen_top
from olgjax.storage.files import write_json, write_settings


def run(call: Call) -> None:
    targets = checked_targets(call.config["targets"])
    options = call.options("free", "accuracy", "seed") | {"targets": targets, "progress": call.terminal.progress}
    economy = economy_of(call.config)
    with call.claimed(("summary.json", "model.yaml")) as folder:
        call.terminal.progress("calibrating")
        if call.config["grid"]["wealth_max"] == "auto" and not targets.keys() & set(UNDER_RISK):
            # That top suited the starting preferences, and the new ones may need another.
            with unnoted():
                first = olgjax.calibrate(economy, throw=False, **options).economy
            economy = with_origin(with_top(first, chosen_top(first)), notes=origin_of(economy).notes)
        found = olgjax.calibrate(economy, throw=False, **options)
        summary = {**found.summary(), "seconds": call.seconds}
        with call.writing(folder) as stage:
            write_settings(stage / "model.yaml", found.economy.settings(), {})
            write_json(stage / "summary.json", summary)
    rows = {}
    for name, reached in found.reached.items():
        rows |= printing.figure(name, found.targets[name], reached, detail=": target, reached")
    rows |= {key: value for key, value in found.free.items() if not key.startswith("preferences.")}
    for name, value in summary["preferences"].items():
        rows |= printing.figure(name, value)
    rows |= printing.work(found.economy, summary["steady_state"]["hours"])
    for name in [name for name in headlines(summary["steady_state"]) if name not in found.targets]:
        rows |= printing.figure(name, summary["steady_state"][name])
    call.finish(found.status, rows, summary["notes"], folder=folder)
