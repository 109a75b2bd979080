"""Users' own rules as plain settings, so that they are saved without pickling or importing anything."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.olg.government import Ledger, Pension, Rule, Taxes

NAME = "rule"  # the key that names the class; the others are its fields


def built_rules(given: object, ages: int, incomes: int, shocks: int) -> tuple[Rule, ...]:
    """From a list of rules or of their settings, for an economy of this size."""
    if not isinstance(given, list | tuple):
        checks.refuse("model.rules", given, "a list of rules")
    rules = tuple(_built(f"model.rules[{index}]", entry) for index, entry in enumerate(given))
    for rule in rules:
        _try_out(rule, ages, incomes, shocks)
    return rules


def rule_settings(rule: Rule) -> dict[str, Any]:
    kind, names = type(rule).__name__, [field.name for field in dataclasses.fields(rule)]
    return {NAME: kind, **{name: checks.array(f"{kind}.{name}", getattr(rule, name)).tolist() for name in names}}


def _built(key: str, entry: object) -> Rule:
    if isinstance(entry, Rule) and not isinstance(entry, Pension | Taxes):
        kind, settings = type(entry), rule_settings(entry)
    elif isinstance(entry, Mapping) and NAME in entry:
        kind, settings = _class_called(str(entry[NAME])), entry
    else:
        checks.refuse(key, entry, "an instance of your own subclass of olgjax.Rule")
    fields = dataclasses.fields(kind)
    if any(field.name == NAME or field.metadata.get("static") for field in fields):
        raise InputError(f"The fields of {kind.__name__} must be plain numbers or lists, and none be called {NAME}.")
    checked = checks.section(**{NAME: checks.text}, **dict.fromkeys((field.name for field in fields), _numbers))
    values = {name: value for name, value in checked(key, settings).items() if name != NAME}
    return kind(**{name: checks.array(f"{key}.{name}", value) for name, value in values.items()})


def _numbers(key: str, value: Any) -> Any:
    return (checks.listed(_numbers) if isinstance(value, list | tuple) else checks.number())(key, value)


def _class_called(name: str) -> type[Rule]:
    def below(kind: type[Rule]) -> Iterator[type[Rule]]:
        for child in kind.__subclasses__():
            yield child
            yield from below(child)

    found = [kind for kind in below(Rule) if kind.__name__ == name and kind not in (Pension, Taxes)]
    if not found:
        raise InputError(
            f"This economy has a rule called {name}, and no subclass of olgjax.Rule has that name. Use it from Python, "
            "after you define or import that class."
        )
    return found[-1]  # a notebook may have defined it several times


def _try_out(rule: Rule, ages: int, incomes: int, shocks: int) -> None:
    """Trace it once, so that a mistake is named here and not deep inside the solver."""
    table, number, odds = (np.ones(shape, np.float32) for shape in ((ages, incomes), (), (shocks,)))
    stand_ins: list[Any] = [table] * 5 + [number] * 5 + [odds] * 2
    name = type(rule).__name__

    def apply(rule: Rule, fields: list[Any]) -> tuple[Any, Any]:
        return rule.transfers(Ledger(*fields)), rule.wealth_tax(Ledger(*fields))

    try:
        paid, taxed = jax.eval_shape(apply, rule, stand_ins)
    except Exception as error:
        raise InputError(
            f"The rule {name} cannot be compiled: {str(error).splitlines()[0]} Write it with jax.numpy, and with "
            "jnp.where in place of `if`."
        ) from error
    if getattr(paid, "shape", None) not in ((), (ages, incomes)) or getattr(taxed, "shape", None) != ():
        raise InputError(
            f"{name}.transfers must return one number or a table like the ledger's, of shape {(ages, incomes)}, and "
            f"{name}.wealth_tax one number."
        )
