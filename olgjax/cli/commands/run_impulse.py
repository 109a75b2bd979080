"""`olgjax impulse`"""

from typing import Any

import olgjax
from olgjax.cli.config import required
from olgjax.cli.inputs import start_named
from olgjax.cli.outputs import draw_report, output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.storage.results import IMPULSE_FILES, write_impulse


def run(config: dict[str, Any], terminal: Terminal) -> None:
    solution = olgjax.load(required(config, "run", "the folder of a trained run"))
    pair, start = [config["from_state"], config["to_state"]], start_named(config["start"])
    if pair == [None, None]:
        pair = solution.steady_state._ranked_shock_states()[[-1, 0]].tolist()
    checks.flag("report", config["report"])
    checks.optional(checks.number(0, 1e9, above=True))("smoothing", config["smoothing"])
    with output_folder(config, "impulse", IMPULSE_FILES) as folder:
        terminal.progress("simulating responses")
        responses = olgjax.impulse(
            solution, *pair, start=start, **{k: config[k] for k in ("years", "histories", "seed")}
        )
        terminal.progress("simulating the business cycle")
        write_impulse(folder, responses, olgjax.moments(solution, smoothing=config["smoothing"], seed=config["seed"]))
    if config["report"]:
        draw_report(folder, terminal)
    rows: dict[str, object] = {"shock state: from, to": pair}
    for name in ("output", "consumption", "capital", "interest_rate", "wage", "pension"):
        response = responses[name].sel(case="difference", statistic="mean")
        peak = response[int(abs(response).to_numpy().argmax())]
        rows[f"{name.replace('_', ' ')}: largest response, year"] = [float(peak), float(peak["time"])]
    terminal.table({**rows, "folder": folder})
    if not solution.converged:
        raise olgjax.ConvergenceError(f"the solution that was simulated is {solution.status}")
