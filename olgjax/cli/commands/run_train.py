"""`olgjax train`"""

import time
from typing import Any

import olgjax
from olgjax.cli.outputs import output_folder
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.storage.runs import RUN_FILES, write_run
from olgjax.storage.steady import write_steady

_METHOD_KEYS = ("trainer", "accuracy", "encoder", "head", "seed", "tolerance", "precision")


def run(config: dict[str, Any], terminal: Terminal) -> None:
    started = time.perf_counter()
    economy = olgjax.economy(grid=config["grid"], **config["model"])
    method = {key: config[key] for key in _METHOD_KEYS}
    checks.flag("report", config["report"])
    init = None if config["init"] is None else olgjax.load(checks.text("init", config["init"]))
    with output_folder(config, "train", RUN_FILES) as folder:
        try:
            solution = olgjax.solve(economy, init=init, progress=terminal.progress, throw=False, **method)
        except olgjax.ConvergenceError as error:
            if isinstance(error.result, olgjax.SteadyState) and not (folder / "solution.npz").exists():
                write_steady(folder, error.result, time.perf_counter() - started)
            raise
        write_run(folder, solution)
    summary = solution.summary()
    terminal.table(
        {
            "status": solution.status.split(":")[0],
            "steady capital, interest rate": [summary["steady_state"][key] for key in ("capital", "interest_rate")],
            "capital: mean, std": [summary["ergodic"]["capital"][key] for key in ("mean", "std")],
            "residual: mean, 99.9%, max": [summary["residual"][key] for key in ("mean", "p999", "max")],
            "relative residual": summary["relative_residual"]["mean"],
            **{f"fallback {count}": note for count, note in enumerate(solution.notes, start=1)},
            "seconds": round(time.perf_counter() - started),
            "folder": folder,
        }
    )
    if not solution.converged:
        raise olgjax.ConvergenceError(solution.status)
