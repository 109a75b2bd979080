"""`olgjax life_table`"""

from olgjax.cli.calls import Call
from olgjax.data.files.mortality import read_life_table
from olgjax.data.files.reading import LIFE_TABLE_KEYS


def run(call: Call) -> None:
    table = read_life_table(call.required("path", "the life table's file"), **call.options(*LIFE_TABLE_KEYS))
    call.terminal.say(table.description)
    call.terminal.show("age,death_probability")
    for age, probability in zip(table.ages.tolist(), table.death_probabilities.tolist(), strict=True):
        call.terminal.show(f"{age:.0f},{probability!r}")
