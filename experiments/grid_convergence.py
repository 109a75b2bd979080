"""How capital, its volatility and a newborn's welfare move as age steps and wealth points double.

python experiments/grid_convergence.py                     # everything, for both economies
python experiments/grid_convergence.py --parts steady      # without the global solutions
"""

import argparse
import functools
import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import olgjax
from olgjax.analysis.accuracy.extrapolation import (
    BURN_IN,
    Figures,
    ergodic_figures,
    steady_figures,
)
from olgjax.analysis.simulation.events import draw_events
from olgjax.analysis.welfare.scale import newborn_equivalent

Row = dict[str, Any]
Scales = tuple[float, float]  # multiples of the paper's age steps and of its intervals of wealth


def refined(model: str, scales: Scales) -> olgjax.Economy:
    grid = olgjax.economy(model).grid
    ages, intervals = round(scales[0] * grid.age_steps), math.ceil(scales[1] * (grid.wealth_points - 1))
    return olgjax.economy(model, grid={"age_steps": ages, "wealth_points": intervals + 1})


def labels(economy: olgjax.Economy) -> Row:
    return {"age_steps": economy.grid.age_steps, "wealth_points": economy.grid.wealth_points}


def doubling(model: str, figures_at: Callable[[Scales], Figures], ladders: dict[str, list[Scales]]) -> list[Row]:
    """A row for each grid. From the third of a ladder on, it has the order that the last two changes show."""
    rows = []
    for axis, ladder in ladders.items():
        figures = [figures_at(scales) for scales in ladder]
        for rung, scales in enumerate(ladder):
            row = {"model": model, "doubling": axis, **labels(refined(model, scales))}
            for name, figure in figures[rung].items():
                row[name] = figure
                row[f"{name}_order"] = (
                    order(*(each[name] for each in figures[rung - 2 : rung + 1])) if rung > 1 else None
                )
            rows.append(row)
    return rows


def order(coarse: float, middle: float, fine: float) -> float:
    ratio = (middle - coarse) / (fine - middle)
    return math.log2(ratio) if ratio > 0 else math.nan


def steady_study(model: str, options: argparse.Namespace) -> list[Row]:
    scales = (0.5, 1, 2, 4)
    ladders = {"age": [(scale, 1) for scale in scales], "wealth": [(1, scale) for scale in scales]}
    return doubling(model, lambda scales: steady_figures(olgjax.steady_state(refined(model, scales))), ladders)


def risk_study(model: str, options: argparse.Namespace) -> list[Row]:
    """Every grid meets one history, drawn on the longest step, so that sampling noise cancels between them."""

    @functools.cache
    def solution_at(scales: Scales) -> olgjax.Solution:
        solution = olgjax.solve(refined(model, scales), accuracy=options.accuracy, seed=options.seed)
        print(model, labels(solution.economy), solution, flush=True)
        return solution

    ages, wealth = coarsest = (0.5, 0.25)
    history = draw_events(solution_at(coarsest), BURN_IN + options.years, options.seed)

    @functools.cache
    def figures_at(scales: Scales) -> Figures:
        return ergodic_figures(solution_at(scales), np.repeat(history, round(scales[0] / ages)))

    factors = (1, 2, 4)
    ladders = {"age": [(k * ages, wealth) for k in factors], "wealth": [(ages, k * wealth) for k in factors]}
    return doubling(model, figures_at, ladders)


def extrapolation_study(model: str, options: argparse.Namespace) -> list[Row]:
    """Errors with and without extrapolation. The limit is extrapolated from four times the paper's grid."""
    found = [olgjax.grid_error(refined(model, (scale, scale))) for scale in (0.5, 1, 2, 4)]
    limit = {name: estimate.extrapolated for name, estimate in found[-1].steady_state.items()}
    steady = olgjax.steady_state(olgjax.economy(model))
    rows = []
    for each, method in itertools.product(found, ("on_grid", "extrapolated")):
        figures = {name: getattr(estimate, method) for name, estimate in each.steady_state.items()}
        solved = each.economies if method == "extrapolated" else each.economies[:1]
        errors = {
            "capital_error": figures["capital"] / limit["capital"] - 1,
            "welfare_error": newborn_equivalent(steady, figures["newborn_welfare"] - limit["newborn_welfare"]),
        }
        points = sum(economy.grid.age_steps * economy.grid.wealth_points for economy in solved)
        rows.append({"model": model, "method": method, **labels(solved[0]), "points": points, **figures, **errors})
    return rows


def draw(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.3), layout="constrained")
    titles = {"capital_error": "Steady-state capital, %", "welfare_error": "A newborn's welfare, % of consumption"}
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        for colour, model in enumerate(table["model"].unique()):
            for method, style in (("on_grid", "o--"), ("extrapolated", "o-")):
                rows = table.query(f"model == '{model}' and method == '{method}' and {name} != 0")
                label = f"{model}, {method.replace('_', ' the ')}"
                axes.loglog(rows["points"], 100 * np.abs(rows[name]), style, color=f"C{colour}", label=label)
        axes.set(title=title, xlabel="Age steps × wealth points, over all grids solved")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Distance from the limit")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)


STUDIES = {"steady": steady_study, "extrapolation": extrapolation_study, "risk": risk_study}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["agg", "agg_idio"])
    parser.add_argument("--parts", nargs="+", choices=list(STUDIES), default=list(STUDIES))
    parser.add_argument("--accuracy", default="draft", help="of the global solutions")
    parser.add_argument("--years", type=float, default=2000, help="of the common history of shocks")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/grid_convergence"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        table = pd.DataFrame([row for model in options.models for row in STUDIES[part](model, options)])
        table.to_csv(options.out / f"{part}.csv", index=False)
        print(f"\n{part}\n{table.to_string(index=False, na_rep='', float_format='{:.6g}'.format)}", flush=True)
        if part == "extrapolation":
            draw(table, options.out / "grid-error.png")


if __name__ == "__main__":
    main()
