"""`olgjax report`"""

from olgjax.cli.calls import Call
from olgjax.errors import ConvergenceError
from olgjax.report.sources import read_run
from olgjax.report.writing import checked_sampling, report_run


def run(call: Call) -> None:
    folder = call.required("run", "the folder of a run")
    sampling = checked_sampling(**call.options("years", "samples", "seed"))
    source = read_run(folder).beside(call.config["wealth_shares"], call.config["source"])
    call.terminal.progress("drawing the report")
    page = report_run(source, call.path("out"), sampling=sampling, **call.options("overwrite", "title"))
    status = (source.status or "not recorded").split(":")[0]
    call.terminal.table({"status": status, "page": page, "folder": page.parent}.items())
    if source.failed:
        raise ConvergenceError(f"the report is written, but its run's status is: {source.status}")
