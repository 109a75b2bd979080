"""The text of `--help`."""

import os
import textwrap
from pathlib import Path

from olgjax.data import presets

# name: (what it does, what it writes, an example)
COMMANDS = {
    "steady": ("Solve an economy without its aggregate risk.", "summary.json, profiles.csv", "model=agg_idio"),
    "transition": (
        "Follow an economy with a projection or timetables, without aggregate risk.",
        "summary.json, transition.csv, transition.nc, config.yaml, and the report",
        "model.demography.projection.population=population.csv model.demography.projection.start_year=2025",
    ),
    "train": (
        "Solve an economy globally, with aggregate risk.",
        "config.yaml, solution.npz, summary.json, history.csv, and the report",
        "model=agg_idio accuracy=draft model.pension.contribution_rate=0.14 out=baseline",
    ),
    "simulate": ("Simulate a solved economy.", "aggregates.csv, simulation.nc", "run=baseline years=500 seed=1"),
    "check": ("Measure a solution's accuracy in independent ways.", "accuracy.json", "run=baseline"),
    "grid_error": (
        "Estimate the grid's error, and remove most of it by extrapolation.",
        "grid_error.json, and extrapolated_path.csv with aggregate_risk=true",
        "model=agg_idio",
    ),
    "report": ("Draw a run's figures and tables.", "report.html, figures/, tables/", "run=baseline"),
    "impulse": (
        "Find the responses to a switch of shock state or to a jump, and the business cycle's moments.",
        "responses.csv, responses_by_age.csv, moments.csv, with jumps exposure.csv, the same as netCDF, and the report",
        "run=baseline from_state=3 to_state=0",
    ),
    "reform": (
        "Find who gains from a change of policy or technology.",
        "summary.json, welfare.csv, welfare_by_group.csv, transition.csv, reform.nc, solution.npz, and the report",
        "run=baseline +change.pension.contribution_rate=0.14",
    ),
    "compare": (
        "Set reforms of one baseline side by side.",
        "comparison.csv, comparison_by_cohort.csv, comparison_by_year.csv, comparison.nc, and the report",
        '"runs=[higher,later]"',
    ),
    "optimise": (
        "Find the best values of a few policy keys.",
        "summary.json, trials.csv, the best reform's files, and the report",
        'run=baseline "+choose.pension.contribution_rate=[0.05,0.2]" objective=social',
    ),
    "calibrate": (
        "Find the values of keys that meet targets for results.",
        "summary.json, model.yaml",
        'model=agg_idio +targets.replacement_rate=0.45 "free=[pension.contribution_rate]"',
    ),
    "gather": (
        "Put a grid of runs into one table and one figure.",
        "runs.csv, runs.png, runs.pdf",
        'run=grid "results=[steady_state.capital,long_run.total]"',
    ),
    "life_table": (
        "Show what is read from a life table.",
        "CSV on standard output: age,death_probability",
        "path=table.xlsx year=2019 sex=female",
    ),
}
_USAGE = """usage: olgjax COMMAND [KEY=VALUE ...] [FLAG ...]

{commands}

Flags:
  --help            List the command's keys.
  --cfg job         Print the settings that it would run with, and stop.
  --config-dir DIR  Find your own named settings there: DIR/model/mine.yaml gives model=mine.
  --multirun        KEY=A,B makes a run for each value. Add hydra/launcher=submitit_slurm on a cluster.

Put a setting with brackets or spaces in quotes, as in "model.shocks.depreciation=[0.1,0.1,0.1,0.1]".
Exit status: 0 for success, 1 if the system fails, 2 for bad input, 3 if a result did not converge."""


def overview() -> str:
    return _USAGE.format(commands="\n".join(f"  {name:12}{summary}" for name, (summary, _, _) in COMMANDS.items()))


def command_help(name: str, config_dir: str | None = None) -> str:
    summary, writes, example = COMMANDS[name]
    text = (presets.CONF / f"{name}.yaml").read_text(encoding="utf-8")
    groups = presets.groups_of(name)
    keys = text.split("\n\n", 1)[1] if groups else text
    parts = [f"usage: olgjax {name} [KEY=VALUE ...]", summary, f"Writes {writes}.", f"Example: olgjax {name} {example}"]
    if groups:
        folders = [presets.CONF, *([Path(os.path.expanduser(config_dir))] if config_dir else [])]
        names = {group: [name for folder in folders for name in presets.names(group, folder)] for group in groups}
        choices = "\n".join(f"  {group}={' | '.join(names[group])}" for group in groups)
        parts.append(f"Named settings:\n{choices}")
    parts.append(f"Keys and their defaults:\n{textwrap.indent(keys.rstrip(), '  ')}")
    if "model" in groups:
        model = (presets.CONF / "model" / "agg.yaml").read_text(encoding="utf-8")
        parts.append(f"Keys under `model.`, with the values of model=agg:\n{textwrap.indent(model.rstrip(), '  ')}")
        parts.append(f"Keys under `grid.`: {', '.join(presets.preset('grid', 'agg'))}.")
    return "\n\n".join(parts)
