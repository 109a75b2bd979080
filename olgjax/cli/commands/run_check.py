"""`olgjax check`"""

import olgjax
from olgjax.cli import printing
from olgjax.cli.calls import Call
from olgjax.solver.solution import fingerprint
from olgjax.storage.files import write_json

_FILE = "accuracy.json"
_UNITS = {
    "consumption_error": "of consumption",
    "forecast_error": "of capital",
    "value_error": "of a newborn's consumption",
    "goods_market_gap": "of output",
}


def run(call: Call) -> None:
    source = call.required("run")
    solution = olgjax.load(source)
    home = source.parent if source.is_file() else source
    # In the run's own folder, an earlier check can only be of this same solution.
    out = call.path("out") or home
    with call.claimed([_FILE], out, replaces=out.resolve() == home.resolve()) as folder:
        settings = call.options("seed", "samples", "years")
        found = olgjax.check(solution, **settings, progress=call.terminal.progress)
        with call.writing(folder) as stage:
            write_json(stage / _FILE, {"settings": settings, "solution": fingerprint(solution), **found})
    rows: printing.Rows = {f"residual: {_named(found['residual'])}": [*found["residual"].values(), "utility a year"]}
    rows |= printing.worst_cases(found.get("relative_residual", {}))
    for name, unit in _UNITS.items():
        shown = [*map(printing.per_cent, found[name].values()), unit]
        rows[f"{name.replace('_', ' ')}: {_named(found[name])}"] = shown
    if "bond_market_gap" in found:
        rows["bond market gap, at its largest"] = [found["bond_market_gap"], "of wealth"]
    rows |= printing.figure("mass_at_top", found["mass_at_top"])
    call.finish(found["status"], rows, found["notes"], "the solution that was checked is", folder=folder)


def _named(figures: dict[str, float]) -> str:
    return ", ".join(figures).replace("_", " ")
