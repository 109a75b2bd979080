"""`olgjax report`"""

from typing import Any

from olgjax.cli.config import required
from olgjax.cli.terminal import Terminal
from olgjax.data import checks
from olgjax.errors import ConvergenceError
from olgjax.report.sources import read_run
from olgjax.report.writing import checked_sampling, report_run


def run(config: dict[str, Any], terminal: Terminal) -> None:
    folder = required(config, "run", "the folder of a run")
    out = None if config["out"] is None else checks.text("out", config["out"])
    sampling = checked_sampling(config["years"], config["samples"], config["seed"])
    source = read_run(folder)
    terminal.progress("drawing the report")
    page = report_run(source, out, overwrite=config["overwrite"], title=config["title"], sampling=sampling)
    terminal.table({"status": (source.status or "not recorded").split(":")[0], "page": page, "folder": page.parent})
    if source.failed:
        raise ConvergenceError(f"the report is written, but its run's status is: {source.status}")
