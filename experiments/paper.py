"""Reproduce the paper's results, and print ours beside them with the reason for each difference.

python experiments/paper.py [--accuracy standard] [--runs AGG_RUN AGG_IDIO_RUN]
"""

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import olgjax
from olgjax.data import paper

Row = tuple[str, str, str, str]  # what, the paper, ours, why they differ
WAGES = "The paper's wage profile is not published; ours is a CPS quadratic."
PARENT_AGES = {
    "uniform on 20-40": {"ages": [20, 40], "density": [1, 1]},
    "triangle on 20-40": {"ages": [20, 30, 40], "density": [0, 1, 0]},
    "trapezoid on 18-42": {"ages": [18, 27, 33, 42], "density": [0, 1, 1, 0]},
}


def steady_rows(model: str, steady: olgjax.SteadyState) -> Iterator[Row]:
    found = steady.summary()
    for key, target in paper.TARGETS.items():
        jumps = (model, key) == ("agg", "small_bequest_share")
        why = "It jumps when the wealth of those who reach 95 crosses the threshold, and ours is above it."
        yield key.replace("_", " "), f"{target:.3f}", f"{found[key]:.3f}", why if jumps else WAGES
    if model in paper.WEALTH_SHARES:
        theirs, ours = (
            " ".join(f"{s:.3f}" for s in shares)
            for shares in (paper.WEALTH_SHARES[model], found["wealth_share_by_age"])
        )
        yield "wealth shares by age", theirs, ours, WAGES
    others = [
        olgjax.steady_state(steady.economy.replace(demography={"parent_age": each})) for each in PARENT_AGES.values()
    ]
    change = max(abs(other.summary()["capital"] / found["capital"] - 1) for other in others)
    yield "other parent ages move capital", "hardly", f"{change:.2%} at most", f"Tried: {', '.join(PARENT_AGES)}."


def global_rows(model: str, solution: olgjax.Solution, years: float) -> Iterator[Row]:
    residual = solution.summary()["residual"]
    scheme = "The paper does not publish its scheme, so this is like for like only as far as it can be."
    for key, name in (("mean", "mean residual"), ("p999", "99.9th percentile")):
        yield name, f"{paper.RESIDUALS[model][key]:.1e}", f"{residual[key]:.1e}", scheme
    loss = min(row["loss"] for row in solution.history)
    yield "mean squared residual", "order 1e-6", f"{loss:.1e}", "As above."
    why = "Sweeps solve for the last layer directly, where the paper descends a gradient."
    yield "time", f"{paper.HOURS_ON_AN_H200[model]} hours, H200", f"{solution.seconds:.0f} s", why
    paths = olgjax.simulate(solution, years=years, seed=0).sel(time=slice(60, None))
    span = f"[{float(paths.capital.min()):.1f}, {float(paths.capital.max()):.1f}]"
    claim = "about [3, 8]" if model == "agg_idio" else "not given"
    yield "range of capital", claim, span, f"A range grows with the simulation's length; ours is {years:g} years."
    if model == "agg":
        left, peak = paths.wealth_by_age.isel(age=-1).values, paths.wealth_by_age.max("age").values
        ours = f"{np.mean(left / peak):.1%} of the peak"
        why = (
            f"The oldest end with nothing in {np.mean(left < 0.01):.0%} of years; the rest lies with the wage profile."
        )
        yield "wealth left at 95", "none", ours, why


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", default="standard")
    parser.add_argument(
        "--runs", nargs=2, type=Path, help="saved runs of agg and agg_idio, to use in place of training"
    )
    parser.add_argument("--years", type=float, default=2000)
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    options = parser.parse_args()
    for index, model in enumerate(paper.RESIDUALS):
        solution = (
            olgjax.load(options.runs[index])
            if options.runs
            else olgjax.solve(olgjax.economy(model), accuracy=options.accuracy)
        )
        olgjax.write_report(solution, options.out / model, overwrite=True)
        print(f"\n{model:32}{'the paper':26}{'ours':26}why they differ")
        for what, theirs, ours, why in [
            *steady_rows(model, solution.steady_state),
            *global_rows(model, solution, options.years),
        ]:
            print(textwrap.fill(why, 150, initial_indent=f"{what:32}{theirs:26}{ours:26}", subsequent_indent=" " * 84))
        print(f"The figures are in {options.out / model / 'report.html'}.")


if __name__ == "__main__":
    main()
