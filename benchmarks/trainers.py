"""Both economies and all trainers on the device that is present: residual against time, and agreement in capital.

python benchmarks/trainers.py [--patience 100] [-- grid.age_steps=30 grid.wealth_points=40]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from timing import logged, publish, train

import olgjax
from olgjax.data.paper import RESIDUALS

TRAINERS = ("sweep", "phased", "adam")


def measure(model: str, trainers: list[str], options: argparse.Namespace, axes: Axes) -> list[dict[str, Any]]:
    target, rows, first = RESIDUALS[model]["mean"], [], None
    for trainer in trainers:
        folder = options.out / f"{model}_{trainer}"
        limit = first and options.patience and options.patience * first
        seconds, memory = train(folder, [f"model={model}", f"trainer={trainer}", "report=false", *options.more], limit)
        device, history = logged(folder)
        good = history.seconds[history.residual < target]
        reached = float(good.min() if len(good) else history.seconds.max())
        first = first or reached
        rows.append(
            {"model": model, "trainer": trainer, "on": device, "seconds": seconds, "GB": memory}
            | {"held-out mean": history.residual.min(), "seconds to the paper's": reached}
            | {"times the first's": reached / first, "these two are": "exact" if len(good) else "lower bounds"}
        )
        axes.loglog(history.seconds, history.residual, ".-", label=trainer)
    axes.axhline(target, color="grey", linestyle="--", label="the paper")
    axes.set(title=model, xlabel="Seconds of training, with compilation", ylabel="Mean residual, held out")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    axes.legend(frameon=False)
    return rows


def with_results(rows: list[dict[str, Any]], out: Path) -> None:
    """For the runs that finished: fresh residuals, and the largest gap from the first trainer's path of capital."""
    paths: dict[str, np.ndarray] = {}
    for row in rows:
        if (folder := out / f"{row['model']}_{row['trainer']}").joinpath("solution.npz").exists():
            solution = olgjax.load(folder)
            capital = olgjax.simulate(solution, years=1000, seed=0).capital.values
            row |= {key: solution.summary()["residual"][key] for key in ("mean", "p999")}
            row["gap in capital"] = np.abs(capital / paths.setdefault(row["model"], capital) - 1).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(RESIDUALS), choices=list(RESIDUALS))
    parser.add_argument("--trainers", nargs="+", default=TRAINERS, choices=TRAINERS)
    parser.add_argument("--patience", type=float, help="stop a trainer at this many times the first's time to the mean")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    parser.add_argument("more", nargs="*", help="more settings for `olgjax train`, after --")
    options, rows = parser.parse_args(), []
    figure = Figure(figsize=(5 * len(options.models), 3.6), layout="constrained")
    for model, axes in zip(options.models, figure.subplots(1, len(options.models), squeeze=False)[0], strict=True):
        rows += measure(model, options.trainers, options, axes)
    figure.savefig(options.out / "trainers.png", dpi=130)
    with_results(rows, options.out)  # last, since JAX holds a GPU's memory from its first use
    publish(rows, options.out / "trainers.csv")


if __name__ == "__main__":
    main()
