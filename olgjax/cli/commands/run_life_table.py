"""`olgjax life_table`"""

from typing import Any

from olgjax.cli.config import required
from olgjax.cli.terminal import Terminal
from olgjax.data.files.mortality import read_life_table
from olgjax.data.files.reading import LIFE_TABLE_KEYS


def run(config: dict[str, Any], terminal: Terminal) -> None:
    path = required(config, "path", "the life table's file")
    table = read_life_table(path, **{key: config[key] for key in LIFE_TABLE_KEYS})
    terminal.say(table.description)
    terminal.show("age,death_probability")
    for age, probability in zip(table.ages.tolist(), table.death_probabilities.tolist(), strict=True):
        terminal.show(f"{age:.0f},{probability!r}")
