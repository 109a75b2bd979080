"""`write_report`: a run's page, figures and tables, into a folder."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from xarray import Dataset

from olgjax.analysis.choosing.optimising import Optimum
from olgjax.data import checks
from olgjax.data.methods import SEED
from olgjax.data.paths import user_path
from olgjax.errors import InputError
from olgjax.notes import noting
from olgjax.report.canvas import Plate
from olgjax.report.contents import Sampling, sections
from olgjax.report.page import render_page, table_texts
from olgjax.report.sources import Run, read_run
from olgjax.report.typesetting import Table
from olgjax.solver.solution import Solution
from olgjax.solver.steady import SteadyState
from olgjax.storage.files import write_bytes, write_text, write_texts
from olgjax.storage.folders import claimed, writing
from olgjax.storage.reports import PAGE, report_files


def write_report(
    result: Solution | SteadyState | Dataset | Optimum | str | os.PathLike[str],
    folder: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    title: str | None = None,
    accuracy: Mapping[str, Any] | None = None,
    wealth_shares: Sequence[float] | None = None,
    source: str | None = None,
    years: float = Sampling.years,
    samples: int = Sampling.samples,
    seed: int = Sampling.seed,
) -> Path:
    """Write `report.html`, `figures/` and `tables/`, and return the page's path. An unconverged run gets one too.

    Args:
        result: a solution, a steady state, what `transition`, `reform`, `perfect_foresight`, `compare`, `optimise`,
            `impulse`, `moments` or `exposure` returned, or the folder of a run of any kind.
        folder: where to write; by default the run's own folder, where its report is redrawn without `overwrite`.
        title: the page's heading; by default the name of the run's folder, or else of `folder`.
        accuracy: what `olgjax.check` returned, to show beside its solution.
        wealth_shares: your data on the shares of wealth held under 40, at 40 to 54, at 55 to 69 and at 70 and over, to
            show beside the model's in place of the United States'.
        source: of those data, to name in their figure and table.
        years: the length of the history of shocks in the figure of prices, unless the run holds a simulation.
        samples: the number of simulated distributions behind the ergodic bands, rounded up to a multiple of 64.
        seed: for both simulations.

    Raises:
        InputError: if the run cannot be read, a file of the user's is in the way, or another folder holds a report
            already and `overwrite` is not set.
    """
    sampling = checked_sampling(years, samples, seed)
    if accuracy is not None and not (isinstance(accuracy, Mapping) and "residual" in accuracy):
        checks.refuse("accuracy", accuracy, "what olgjax.check returns")
    run = read_run(result).beside(wealth_shares, source)
    run = dataclasses.replace(run, accuracy=accuracy or run.accuracy)
    return report_run(run, folder, overwrite=overwrite, title=title, sampling=sampling)


def write_report_files(folder: Path, result: Any) -> Path:
    """Into a folder that is already claimed. Returns the page's path."""
    return _write(folder, read_run(result), None, Sampling())


def checked_sampling(years: object, samples: object, seed: object) -> Sampling:
    return Sampling(
        checks.number(0, 1e6, above=True)("years", years),
        checks.whole(1, 100_000)("samples", samples),
        SEED("seed", seed),
    )


def report_run(
    run: Run, folder: str | os.PathLike[str] | None, *, overwrite: bool, title: str | None, sampling: Sampling
) -> Path:
    folder = run.folder if folder is None else folder
    if folder is None:
        raise InputError("Name the folder to write to, as in write_report(solution, 'baseline').")
    path, title = user_path("folder", folder), checks.optional(checks.text)("title", title)
    redrawn = run.folder is not None and path.resolve() == run.folder.resolve()
    with claimed(path, report_files(*run.parts), overwrite=checks.flag("overwrite", overwrite) or redrawn):
        return _write(path, run, title, sampling)


def _write(folder: Path, run: Run, title: str | None, sampling: Sampling) -> Path:
    title = title or (run.folder or folder).resolve().name
    with noting(run.notes) as notes:  # the report's own simulation may add to them
        contents = sections(run, title, sampling)
    page = render_page(run, title, contents, notes)
    with writing(folder, "report") as stage:
        (stage / "figures").mkdir()
        (stage / "tables").mkdir()
        for item in (item for items in contents.values() for item in items):
            if isinstance(item, Plate):
                write_bytes(stage / "figures" / f"{item.name}.pdf", item.pdf)
                write_bytes(stage / "figures" / f"{item.name}.png", item.png)
            elif isinstance(item, Table):
                write_texts(stage / "tables", {f"{item.name}.{kind}": text for kind, text in table_texts(item).items()})
        write_text(stage / PAGE, page)
    return folder / PAGE
