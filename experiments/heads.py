"""What the shape constraint buys: train each head by Adam from random weights, and look at the shapes that result.

python experiments/heads.py [--model agg] [--steps 3000]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import olgjax

HEADS = ("concave", "paper", "monotone", "unconstrained")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="agg")
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--out", type=Path, default=Path("runs/heads"))
    options = parser.parse_args()
    economy = olgjax.economy(options.model, grid={"age_steps": 30, "wealth_points": 40})
    phases = [{"kind": "descent", "name": "simulated", "steps": options.steps, "noise": 0.003, "features": 24}]
    trainer = {"name": "adam", "network": {"width": 128, "depth": 3, "node_knots": None}, "phases": phases}
    figure = Figure(figsize=(12, 3), layout="constrained")
    rows = []
    for head, axes in zip(HEADS, figure.subplots(1, len(HEADS), sharey=True), strict=True):
        solution = olgjax.solve(economy, trainer=trainer, head=head, throw=False)
        steady = solution.steady_state
        ages, wealth = np.asarray(steady.ages), np.asarray(steady.wealth_nodes)
        grid = {"age": ages[:, None], "wealth": wealth, "shock_state": np.arange(economy.shape[0])[:, None, None]}
        # A poor economy: every cohort holds 15% less than in the steady state.
        poor = 0.85 * steady.profiles()["wealth"] if economy.shape[3] == 1 else None
        slopes = np.diff(solution.value(**grid, distribution=poor)) / np.diff(wealth)
        consumption = solution.consumption(**grid, distribution=poor)
        rows.append(
            {
                "head": head,
                "status": solution.status.split(":")[0],
                **{key: solution.summary()["residual"][key] for key in ("mean", "p999")},
                "value not increasing": np.mean(slopes <= 0),
                "value not concave": np.mean(np.diff(slopes) > 1e-3 * np.abs(slopes[..., 1:])),
                "consumption falls with wealth": np.mean(np.diff(consumption) < -1e-5),
            }
        )
        for cell in (1, 12, 24):
            axes.plot(wealth[:12], consumption[0, cell, :12], ".-", label=f"age {ages[cell]:.0f}")
        axes.set(title=head if solution.converged else f"{head}: failed; its best operator", xlabel="Wealth")
    figure.axes[0].set(ylabel="Consumption in the worst shock state", ylim=(0, 2))
    figure.axes[0].legend(frameon=False)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "heads.png", dpi=130)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.2g}".format))


if __name__ == "__main__":
    main()
