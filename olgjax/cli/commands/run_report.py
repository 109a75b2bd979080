"""`olgjax report`"""

from typing import Any

from olgjax.cli.inputs import named_run
from olgjax.cli.outputs import named_folder
from olgjax.cli.terminal import Terminal
from olgjax.errors import ConvergenceError
from olgjax.report.sources import read_run
from olgjax.report.writing import checked_sampling, report_run


def run(config: dict[str, Any], terminal: Terminal) -> None:
    folder = named_run(config, "the folder of a run")
    out = None if config["out"] is None else named_folder(config, "report")
    sampling = checked_sampling(config["years"], config["samples"], config["seed"])
    source = read_run(folder).beside(config["wealth_shares"], config["source"])
    terminal.progress("drawing the report")
    page = report_run(source, out, overwrite=config["overwrite"], title=config["title"], sampling=sampling)
    terminal.table({"status": (source.status or "not recorded").split(":")[0], "page": page, "folder": page.parent})
    if source.failed:
        raise ConvergenceError(f"the report is written, but its run's status is: {source.status}")
