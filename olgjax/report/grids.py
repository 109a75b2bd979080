"""The figure of a grid of runs: results against one setting, with a line for each combination of the others."""

import itertools
import math
from collections.abc import Sequence

from olgjax.data.presets import suggestion
from olgjax.errors import InputError
from olgjax.report.canvas import COLOURS, Plate, finish, house_style, panels
from olgjax.storage.grids import Gathered, is_number

# The first four that the runs have are drawn by default. Each has a title and a factor.
_USUAL = {
    "long_run.total": ("Newborn's long-run gain, % of consumption", 100),
    "share_of_living_who_gain": ("Living households who gain, %", 100),
    "preferences.discount_rate": ("Discount rate", 1),
    "preferences.bequest_strength": ("Bequest strength", 1),
    "long_run_steady_state.replacement_rate": ("Last replacement rate, % of mean earnings", 100),
    "long_run_steady_state.contribution_rate": ("Last contribution rate, % of earnings", 100),
    "long_run_steady_state.interest_rate": ("Last interest rate, % a year", 100),
    "steady_state.capital": ("Steady capital, goods", 1),
    "steady_state.interest_rate": ("Steady interest rate, % a year", 100),
    "ergodic.capital.std": ("Standard deviation of capital, goods", 1),
    "residual.mean": ("Mean residual", 1),
    "steady_state.output": ("Steady output, goods a year", 1),
    "steady_state.replacement_rate": ("Replacement rate, % of mean earnings", 100),
    "steady_state.contribution_rate": ("Contribution rate, % of earnings", 100),
    "steady_state.pensions_to_output": ("Cost of pensions, % of output", 100),
    "steady_state.old_age_ratio": ("Old-age ratio, %", 100),
    "steady_state.wage": ("Steady wage, goods a year", 1),
    "steady_state.pension": ("Steady pension, goods a year", 1),
}
MOST_PANELS = 8


def chosen_results(found: Gathered, wanted: Sequence[str] | None) -> list[str]:
    known = [key for row in found.rows for key in row if is_number(row[key]) and key not in found.varied]
    known = list(dict.fromkeys(known))
    for key in wanted or ():
        if key not in known:
            raise InputError(f"No run has a result called {key}. {suggestion(key, known)}")
    return list(wanted or [key for key in _USUAL if key in known][:4] or known[:4])


def draw_grid(found: Gathered, results: list[str], along: str | None) -> Plate:
    if along is not None and along not in found.varied:
        raise InputError(f"along must be a setting that varies. {suggestion(along, found.varied)}")

    drawn = [row for row in found.rows if any(is_number(row.get(result)) for result in results)]

    def spread(key: str) -> tuple[bool, int]:
        return all(is_number(row[key]) for row in drawn), len({str(row[key]) for row in drawn})

    along = along or max(found.varied, key=spread, default="run")
    others, numeric = [key for key in found.varied if key != along], spread(along)[0]
    lines: dict[str, list[dict]] = {}
    for row in drawn:
        lines.setdefault(", ".join(f"{_short(key)} {row[key]}" for key in others), []).append(row)
    titles = [_USUAL.get(result, (_escaped(result),))[0] for result in results]
    height = 2.3 * math.ceil(len(results) / 2) + 0.2 * min(len(lines), 12)
    with house_style():
        figure, axes = panels(titles, min(2, len(results)), height)
        for panel, result in zip(axes, results, strict=True):
            looks = itertools.cycle(itertools.product(("-", "--", ":"), COLOURS))
            for (label, line), (dashes, colour) in zip(lines.items(), looks, strict=False):
                shown = [row for row in line if is_number(row.get(result))]
                x = [row[along] if numeric else _escaped(str(row[along])) for row in shown]
                y = [row[result] * _USUAL.get(result, ("", 1))[1] for row in shown]
                panel.plot(x, y, color=colour, linestyle=dashes if numeric else "", label=_escaped(label) or None)
                filling = [colour if row["status"] == "converged" else "white" for row in shown]
                panel.scatter(x, y, s=16, facecolors=filling, edgecolors=colour, zorder=3)
            panel.set_xlabel(_escaped(_short(along)).capitalize())
        if 1 < len(lines) <= 18:
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        if any(row["status"] == "not converged" for row in found.rows):
            figure.suptitle("Hollow points did not converge", fontsize=9)
        return finish(figure, "runs", "A grid of runs", "")


def _short(key: str) -> str:
    return key.rpartition(".")[2].replace("_", " ")


def _escaped(text: str) -> str:
    return text.replace("$", r"\$")
