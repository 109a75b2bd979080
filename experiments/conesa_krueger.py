"""Conesa and Krueger, "Social Security Reform with Heterogeneous Agents" (1999): three economies and three reforms.

python experiments/conesa_krueger.py [--age-steps 132] [--steady-only]

The paper takes yearly steps. The figures "in continuous time" are an independent solver's, by endogenous grid points,
extrapolated to a step of zero. Ours are extrapolated likewise, from this many age steps and wealth points and from
twice as many.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import olgjax

# The paper's profiles, as read from the VFI Toolkit's replication: efficiency at ages 20 to 64 (Hansen 1993), and
# survivors at the exact ages 20 to 85 (Faber 1982).
# fmt: off
EFFICIENCY = [
    1.0000, 1.0719, 1.1438, 1.2158, 1.2842, 1.3527, 1.4212, 1.4897, 1.5582, 1.6267, 1.6952, 1.7217, 1.7438, 1.7748,
    1.8014, 1.8279, 1.8545, 1.8810, 1.9075, 1.9341, 1.9606, 1.9623, 1.9640, 1.9658, 1.9675, 1.9692, 1.9709, 1.9726,
    1.9743, 1.9760, 1.9777, 1.9700, 1.9623, 1.9546, 1.9469, 1.9392, 1.9315, 1.9238, 1.9161, 1.9084, 1.9007, 1.8354,
    1.7701, 1.7048, 1.6396,
]
SURVIVORS = [
    196729, 196546, 196357, 196161, 195958, 195747, 195530, 195306, 195082, 194864, 194655, 194457, 194266, 194080,
    193893, 193699, 193497, 193283, 193054, 192806, 192533, 192232, 191897, 191527, 191120, 190671, 190177, 189633,
    189031, 188358, 187610, 186774, 185846, 184836, 183752, 182599, 181373, 180058, 178634, 177077, 175367, 173494,
    171452, 169223, 166789, 164138, 161257, 158158, 154847, 151369, 147740, 143958, 140011, 135897, 131617, 127168,
    122543, 117741, 112772, 107648, 102379, 96966, 91412, 85731, 79939, 74066,
]
# fmt: on
RISKS = {
    "no risk": {"levels": [1.0], "switching_rates": [[0.0]]},
    "symmetric": {"levels": [0.73, 1.27], "switching_rates": [[-0.2231, 0.2231], [0.2231, -0.2231]]},
    "asymmetric": {"levels": [0.5, 3.0], "switching_rates": [[-0.01984, 0.01984], [0.07756, -0.07756]]},
}
NO_PENSION = {"pension": {"contribution_rate": 0.0}}
REFORMS = {"at once": {}, "over 50 years": {"phase_in": 50}, "after 20 years": {"announced": 20}}
LEISURE_SHARE, RISK_AVERSION, DISCOUNT_RATE = 0.58, 2.0, -math.log(0.97)

FIGURES = ["r, %", "r without, %", "K/Y", "K/Y without", "hours, %", "hours without, %", "newborn's gain, %"]
PUBLISHED = {
    "no risk": [6.0, 4.9, 2.98, 3.30, 32.8, 34.5, 12.7],
    "symmetric": [5.5, 4.3, 3.12, 3.51, 31.3, 33.2, 12.8],
    "asymmetric": [3.4, 2.0, 3.84, 4.49, 29.4, 31.0, 11.2],
}
CONTINUOUS_TIME = {
    "no risk": [5.84, 4.75, 3.04, 3.35, 32.9, 34.6, 12.3],
    "symmetric": [5.37, 4.18, 3.17, 3.54, 31.3, 33.3, 12.4],
    "asymmetric": [3.30, 1.99, 3.87, 4.51, 29.5, 31.0, 11.1],
}
PUBLISHED_VOTES = {("symmetric", "at once"): 36, ("asymmetric", "at once"): 21}  # a replication finds 40 and 26


def by_age(yearly: Any, name: str, end: int) -> dict[str, np.ndarray]:
    """Each value belongs to the middle of its year, and the first and the last hold to the ends."""
    return {"ages": np.r_[20, 20.5 + np.arange(len(yearly)), end], name: np.pad(yearly, 1, "edge")}


def economy(risk: str, age_steps: int) -> olgjax.Economy:
    """With a pension of half of workers' mean earnings."""
    life_table = by_age(-np.diff(np.log(SURVIVORS)), "death_rates", 86)
    return olgjax.economy(
        "agg",
        preferences={"risk_aversion": RISK_AVERSION, "discount_rate": DISCOUNT_RATE, "bequest_strength": 0.0},
        labour={"kind": "leisure", "leisure_share": LEISURE_SHARE},
        demography={"last_age": 86, "population_growth": math.log(1.011), "life_table": life_table, "estates": "equal"},
        income=RISKS[risk] | {"labour_scale": 1.0, "wage_profile": by_age(EFFICIENCY, "wages", 65)},
        pension={"defined_benefit": 1.0, "replacement_rate": 0.5, "income_floor": 0.0},
        shocks={"productivity": [1.0], "depreciation": [0.06], "switching_rates": [[0.0]]},
        grid={"age_steps": age_steps, "wealth_points": age_steps, "wealth_max": 60.0 if risk == "asymmetric" else 20.0},
    )


def with_pension(risk: str, age_steps: int) -> olgjax.SteadyState:
    """Stated by its contribution rate, the pension follows current earnings through a transition."""
    promised = olgjax.steady_state(economy(risk, age_steps))
    pension = {"defined_benefit": 0.0, "replacement_rate": None, "contribution_rate": promised.contribution_rate}
    return olgjax.steady_state(promised.economy.replace(pension=pension))


def newborn_value(steady: olgjax.SteadyState) -> float:
    """Without the constant -1/(1 - σ) that olgjax's utility has."""
    step, newborns = steady.economy.age_step, np.asarray(steady.population)[0].sum(axis=0)
    years = step * np.cumprod(1 / (1 + step * (DISCOUNT_RATE + steady.profiles()["death_rate"]))).sum()
    return np.average(np.asarray(steady.value)[0, 0], weights=newborns) + years / (1 - RISK_AVERSION)


def long_run(risk: str, age_steps: int) -> np.ndarray:
    """The `FIGURES` on one grid."""
    old = with_pension(risk, age_steps)
    both = old, olgjax.steady_state(old.economy.replace(**NO_PENSION))
    ratio = newborn_value(both[1]) / newborn_value(both[0])
    return np.array(
        [
            *(100 * steady.interest_rate for steady in both),
            *(steady.capital_output_ratio for steady in both),
            *(100 * hours_per_head(steady) for steady in both),
            100 * (ratio ** (1 / ((1 - LEISURE_SHARE) * (1 - RISK_AVERSION))) - 1),
        ]
    )


def hours_per_head(steady: olgjax.SteadyState) -> float:
    profiles = steady.profiles()
    return float(np.average(profiles["hours"], weights=profiles["mass"]))


def extrapolated(risk: str, age_steps: int) -> np.ndarray:
    """The scheme is of first order."""
    return 2 * long_run(risk, 2 * age_steps) - long_run(risk, age_steps)


def print_long_run(age_steps: int) -> None:
    for risk in RISKS:
        columns = {"published": PUBLISHED[risk], "in continuous time": CONTINUOUS_TIME[risk]}
        table = pd.DataFrame(columns | {"ours": extrapolated(risk, age_steps)}, FIGURES).rename_axis(columns=risk)
        print(table.to_string(float_format="{:.2f}".format), end="\n\n", flush=True)


def print_reforms(age_steps: int, out: Path) -> None:
    figure, rows = Figure(figsize=(11, 3.6), layout="constrained"), []
    for risk, axes in zip(RISKS, figure.subplots(1, len(RISKS), sharey=True), strict=True):
        baseline = with_pension(risk, age_steps)
        for name, timing in REFORMS.items():
            found = olgjax.perfect_foresight(baseline, NO_PENSION, years=60, throw=False, **timing)
            axes.plot(found.age_at_reform, 100 * found.consumption_equivalent, label=name)
            votes = {
                "published": PUBLISHED_VOTES.get((risk, name)),
                "ours": 100 * found.share_of_living_who_gain.item(),
            }
            rows.append({"risk": risk, "the pension ends": name, **votes, "status": found.status})
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(title=risk.capitalize(), xlabel="Age at the reform")
    figure.axes[0].set_ylabel("Consumption equivalent, %")
    figure.axes[0].legend(title="The pension ends", frameon=False)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "conesa_krueger.png", dpi=130)
    print("Votes for each reform, in % of the living")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.0f}".format, na_rep=""))
    print(f"The gains by age are in {out / 'conesa_krueger.png'}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--age-steps", type=int, default=132, help="a multiple of 66 puts retirement on the grid")
    parser.add_argument("--steady-only", action="store_true", help="leave out the reforms")
    parser.add_argument("--out", type=Path, default=Path("runs/conesa_krueger"))
    options = parser.parse_args()
    print_long_run(options.age_steps)
    if not options.steady_only:
        print_reforms(options.age_steps, options.out)


if __name__ == "__main__":
    main()
