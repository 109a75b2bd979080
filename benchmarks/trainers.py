"""Residual against time for the three trainers, in one run, and how far apart their capital paths are.

python benchmarks/trainers.py --models agg agg_idio
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from main_job import measure
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import olgjax
from olgjax.data.paper import RESIDUALS

TRAINERS = ("sweep", "phased", "adam")


def plot(axes: Axes, model: str, histories: dict[str, pd.DataFrame]) -> None:
    for trainer, history in histories.items():
        axes.loglog(history.seconds, history.best_residual, ".-", label=trainer)
    axes.axhline(RESIDUALS[model]["mean"], color="grey", linestyle="--", label="the paper")
    axes.set(title=model, xlabel="Seconds of training, with compilation", ylabel="Mean residual, held out")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    axes.legend(frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(RESIDUALS), choices=list(RESIDUALS))
    parser.add_argument("--grid", nargs="*", default=["grid.age_steps=30", "grid.wealth_points=40"])
    parser.add_argument("--out", type=Path, default=Path("runs/trainers"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    figure, rows = Figure(figsize=(5 * len(options.models), 3.6), layout="constrained"), []
    for model, axes in zip(options.models, figure.subplots(1, len(options.models), squeeze=False)[0], strict=True):
        target, paths, reached, histories = RESIDUALS[model]["mean"], {}, {}, {}
        for trainer in TRAINERS:
            folder = options.out / f"{model}_{trainer}"
            seconds, memory = measure(folder, [f"model={model}", f"trainer={trainer}", "report=false", *options.grid])
            solution = olgjax.load(folder)
            history = histories[trainer] = pd.DataFrame(solution.history)
            reached[trainer] = history.seconds[history.best_residual < target].min()
            paths[trainer] = olgjax.simulate(solution, years=1000, seed=0).capital.values
            rows.append(
                {
                    "model": model,
                    "trainer": trainer,
                    "seconds": round(seconds),
                    "GB": memory,
                    **{key: solution.summary()["residual"][key] for key in ("mean", "p999")},
                    "seconds to the paper's mean": reached[trainer],
                    "times the sweeps'": reached[trainer] / reached["sweep"],
                    "largest gap in capital": np.abs(paths[trainer] / paths["sweep"] - 1).max(),
                }
            )
        plot(axes, model, histories)
    figure.savefig(options.out / "trainers.png", dpi=130)
    pd.DataFrame(rows).to_csv(options.out / "trainers.csv", index=False)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
