"""Users' own rules, firms and preferences as plain settings, so that they are saved without pickling or importing."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.parts.firm import CobbDouglas, Firm
from olgjax.olg.parts.ledger import Ledger, NoRule, Rule, transfers_at
from olgjax.olg.parts.preferences import CRRA, Preferences

RULE, PART = "rule", "part"  # the keys that name a class; the others are its fields
SECTIONS: dict[str, tuple[type, type]] = {"preferences": (Preferences, CRRA), "firm": (Firm, CobbDouglas)}
_ELASTICITY = "intertemporal_elasticity"
_OURS = (CRRA, CobbDouglas, NoRule)


def is_users(part: object) -> bool:
    return isinstance(part, Rule | Preferences | Firm) and type(part) not in _OURS


def own_settings(part: Any, *, by_name: bool = True) -> dict[str, Any]:
    """Its class, or the name of that, and its fields."""
    kind, names = type(part), [field.name for field in dataclasses.fields(part)]
    fields = {name: checks.array(f"{kind.__name__}.{name}", getattr(part, name)).tolist() for name in names}
    return {RULE if isinstance(part, Rule) else PART: kind.__name__ if by_name else kind, **fields}


def built_rules(given: object, ages: int, incomes: int, shocks: int, *, elastic: bool) -> tuple[Rule, ...]:
    """From a list of rules or of their settings, for an economy of this size."""
    if not isinstance(given, list | tuple):
        checks.refuse("model.rules", given, "a list of rules")
    rules = tuple(_built(f"model.rules[{index}]", entry, Rule, RULE) for index, entry in enumerate(given))
    for rule in rules:
        _try_rule(rule, ages, incomes, shocks, elastic)
    return rules


def built_sections(model: Mapping[str, Any]) -> dict[str, Any]:
    """Those sections of a model's settings that are instances of a user's class, or name one."""
    given = {name: model.get(name) for name in SECTIONS}
    own = {name: part for name, part in given.items() if is_users(part) or (isinstance(part, Mapping) and PART in part)}
    built = {name: _built(f"model.{name}", part, SECTIONS[name][0], PART) for name, part in own.items()}
    for part in built.values():
        _try_section(part)
    return built


def _built(key: str, entry: Any, base: type, tag: str) -> Any:
    settings = own_settings(entry, by_name=False) if is_users(entry) and isinstance(entry, base) else entry
    if not (isinstance(settings, Mapping) and tag in settings):
        checks.refuse(key, entry, f"an instance of your own subclass of olgjax.{base.__name__}")
    kind = settings[tag] if isinstance(settings[tag], type) else _class_called(str(settings[tag]), base)
    fields = dataclasses.fields(kind)
    if any(field.name == tag or field.metadata.get("static") for field in fields):
        raise InputError(f"The fields of {kind.__name__} must be plain numbers or lists, and none be called {tag}.")
    checked = checks.section(**dict.fromkeys((field.name for field in fields), _numbers))
    given = {name: value for name, value in settings.items() if name != tag}
    if base is Preferences and _ELASTICITY not in (field.name for field in fields) and given.pop(_ELASTICITY, None):
        raise InputError(f"{key}.{_ELASTICITY} is for the paper's utility, and not for your {kind.__name__}.")
    values = checked(key, given)
    part = object.__new__(kind)  # the fields are what its constructor left, and a second call might change them again
    for name, value in values.items():
        object.__setattr__(part, name, checks.array(f"{key}.{name}", value))
    return part


def _numbers(key: str, value: Any) -> Any:
    return (checks.listed(_numbers) if isinstance(value, list | tuple) else checks.number())(key, value)


def _class_called(name: str, base: type) -> type:
    def below(kind: type) -> Iterator[type]:
        for child in kind.__subclasses__():
            yield child
            yield from below(child)

    found = [kind for kind in below(base) if kind.__name__ == name and kind not in _OURS]
    if not found:
        raise InputError(
            f"This economy has a {'rule' if base is Rule else 'part'} called {name}, and no subclass of "
            f"olgjax.{base.__name__} has that name. Use it from Python, after you define or import that class."
        )
    return found[-1]  # a notebook may have defined it several times


def _traced(part: object, work: Callable[[], Any]) -> Any:
    """Trace a user's code once, so that a mistake is named here and not deep inside the solver."""
    try:
        return work()
    except Exception as error:
        raise InputError(
            f"The {'rule' if isinstance(part, Rule) else 'part'} {type(part).__name__} cannot be compiled: "
            f"{str(error).splitlines()[0]} Write it with jax.numpy, and with jnp.where in place of `if`."
        ) from error


def _try_rule(rule: Rule, ages: int, incomes: int, shocks: int, elastic: bool) -> None:
    table, number, by_state = (np.ones(shape, np.float32) for shape in ((ages, incomes), (), (shocks,)))
    name = type(rule).__name__

    def tried(apply: Callable[[Rule, Ledger], Any]) -> Any:
        fields = [table] * 7 + [number] * 8 + [by_state] * 2
        return _traced(rule, lambda: jax.eval_shape(lambda rule, fields: apply(rule, Ledger(*fields)), rule, fields))

    paid, taxed = tried(lambda rule, ledger: (rule.transfers(ledger), rule.wealth_tax(ledger)))
    if getattr(paid, "shape", None) not in ((), (ages, incomes)) or getattr(taxed, "shape", None) != ():
        raise InputError(
            f"{name}.transfers must return one number or a table like the ledger's, of shape {(ages, incomes)}, and "
            f"{name}.wealth_tax one number."
        )
    if elastic:
        try:
            tried(lambda rule, ledger: transfers_at(rule, ledger, 1.0))
        except InputError as error:
            raise InputError(
                f"With elastic labour, {name}.transfers must take tables with any number of rows. Read ages from "
                "ledger.age, as with jnp.interp, and not from a list with an entry for each age step."
            ) from error


def _try_section(part: Any) -> None:
    """Its methods must agree with each other, or the answer would be wrong without a sign."""
    with precision("float64"), jax.ensure_compile_time_eval():
        ratios = _traced(part, lambda: _ratios(*on_device((part, np.array([0.5, 1.0])))))
    for wanted, ratio in jax.device_get(ratios).items():
        if not np.allclose(ratio, 1, rtol=1e-6):
            raise InputError(
                f"{type(part).__name__}.{wanted}, but is off by a factor of {ratio.ravel()[0]:.6g}. Check its formula, "
                "and that it does not divide by zero at these values of its fields."
            )


@jax.jit
def _ratios(part: Any, points: Any) -> dict[str, Any]:
    if isinstance(part, Firm):
        inputs = points[1], 4 * points[0], points[1]
        doubled = part.output(1.0, 8 * points, 2.0) / part.output(1.0, 4 * points, 1.0)
        paid = jnp.array(part.prices(*inputs)) / jnp.array(Firm.prices(part, *inputs))
        return {"output must double with capital and labour": doubled / 2, "prices must be marginal products": paid}
    slopes = [each(part, part.demand(points)) for each in (Preferences.marginal_utility, type(part).marginal_utility)]
    return {"demand must invert u′": jnp.array(slopes) / points}
