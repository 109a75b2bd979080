"""An economy as users build and change it: from settings to parts, and back."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from olgjax.data import presets
from olgjax.data.economies import changed_settings, checked_economy
from olgjax.data.projections import Projection
from olgjax.data.timetables import separated, with_values
from olgjax.errors import InputError
from olgjax.notes import noting
from olgjax.numerics.precision import is_traced
from olgjax.olg.ageing import with_pyramid
from olgjax.olg.parameters import Parameters, timetables_of, unscaled_labour, with_scale, with_timetables, with_top
from olgjax.olg.parts.jumps import CapitalJumps
from olgjax.olg.parts.labour import ByAge
from olgjax.olg.parts.users import SECTIONS, built_rules, built_sections, is_users, own_settings
from olgjax.solver.disutility import with_unit_hours
from olgjax.solver.wealth_top import chosen_top

_KINDS = {name: kind for name, (_, kind) in SECTIONS.items()} | {"disutility": ByAge}  # where a field may have others
_aside = functools.partial(dataclasses.field, compare=False)  # economies with equal settings are equal


@dataclasses.dataclass(frozen=True)
class Origin:
    """How an economy came by its settings. It is one leaf, and no array, so it compiles nothing again."""

    scale_is_set: bool = _aside(default=True)  # whether the user gave `income.labour_scale`
    top_is_set: bool = _aside(default=True)  # and `grid.wealth_max`
    disutility_is_set: bool = _aside(default=True)  # and `labour.disutility`
    notes: tuple[str, ...] = _aside(default=())


class Economy(Parameters):
    """An overlapping-generations economy. Make one with `olgjax.economy`.

    Its attributes have the names of its settings, such as `pension.retirement_age` and `grid.age_steps`.
    """

    _origin: Any = Origin()  # None under a transformation

    def settings(self) -> dict[str, Any]:
        """Plain settings, by section, from which `olgjax.economy(**settings)` builds this economy again."""
        return _with_timetables(self)

    def replace(self, **changes: Any) -> "Economy":
        """This economy with some keys changed, as in `replace(pension={"retirement_age": 67})`.

        It keeps its `income.labour_scale`, so that working longer raises labour. Inputs that have no units (a new wage
        profile or AR(1)) are scaled to leave labour as it was. `income={"labour_scale": None}` makes labour 1 again.
        It keeps `labour.disutility` too, and `labour={"disutility": None}` makes mean hours 1 again.

        A value may be traced by `jax.grad` or `jax.vmap`. It cannot be checked then.
        """
        _require_named_keys(changes)
        papers = {name: changes.pop(name) for name, (_, kind) in SECTIONS.items() if type(changes.get(name)) is kind}
        # Users' classes themselves, since their names may have come to mean others.
        settings = _with_timetables(self, by_name=False) | {name: _to_settings(part) for name, part in papers.items()}
        flat, tree = jax.tree_util.tree_flatten_with_path(changes, is_users)
        traced = {path: leaf for path, leaf in flat if is_traced(leaf)}
        standing = [_lookup(self, path) if path in traced else leaf for path, leaf in flat]
        replaced = unweighted(**changed_settings(settings, jax.tree.unflatten(tree, standing)))
        for path, leaf in traced.items():
            if _lookup(replaced, path) is None:
                raise InputError(f"Give {'.'.join(str(entry.key) for entry in path)} a number before you trace it.")
            replaced = eqx.tree_at(lambda whole, path=path: _lookup(whole, path), replaced, leaf)
        income = changes.get("income", {})
        replaced = dataclasses.replace(replaced, _origin=_origin_after(changes, origin_of(self), replaced._origin))
        if "labour_scale" not in income:
            replaced = comparable_with(replaced, self, new_units=bool(income.keys() & {"wage_profile", "ar1"}))
        return weighted(replaced)


def origin_of(economy: Economy) -> Origin:
    return economy._origin or Origin()


def with_origin(economy: Economy, **facts: Any) -> Economy:
    return dataclasses.replace(economy, _origin=dataclasses.replace(origin_of(economy), **facts))


def _origin_after(changes: Mapping[str, Any], old: Origin, new: Origin) -> Origin:
    income, grid = changes.get("income", {}), changes.get("grid") or {}
    new_top = isinstance(grid, str) or "wealth_max" in grid
    new_inputs = (
        new_top or "wage_profile" in income or {"life_table", "projection"} & set(changes.get("demography", {}))
    )
    return Origin(
        scale_is_set=new.scale_is_set if "labour_scale" in income else old.scale_is_set,
        top_is_set=new.top_is_set if new_top else old.top_is_set,
        disutility_is_set=new.disutility_is_set
        and (old.disutility_is_set or "disutility" in changes.get("labour", {})),
        notes=new.notes if new_inputs else tuple(dict.fromkeys(old.notes + new.notes)),
    )


def comparable_with(economy: Economy, baseline: Economy, *, new_units: bool) -> Economy:
    """With the baseline's scale of labour, carried over to this economy's units of wages and to its age grid.

    A scale that the user set holds on every grid.
    """
    same_people = dataclasses.replace(
        baseline,
        income=economy.income if new_units else baseline.income,
        grid=baseline.grid if origin_of(economy).scale_is_set else economy.grid,
    )
    return with_scale(
        economy, baseline.income.labour_scale * (unscaled_labour(baseline) / unscaled_labour(same_people))
    )


def require_economy(economy: object) -> None:
    if not isinstance(economy, Economy):
        raise InputError(f"Expected an economy, as olgjax.economy(...) returns, but got {type(economy).__name__}.")


def economy(name: str = "agg", *, grid: Mapping[str, Any] | str | None = None, **changes: Any) -> Economy:
    """Build an economy from a named one and changes to it.

    Unless `income.labour_scale` is given, it is chosen to make total labour 1 at hours of 1. With `separable` labour
    and no `labour.disutility`, a few steady states are solved to find the one that makes mean hours 1. To compare
    economies, make one here and the others from it with `replace`, which keeps both.

    Args:
        name: `agg` (aggregate risk alone) or `agg_idio` (idiosyncratic risk too), the paper's two economies,
            or `crashes`, in which risk has a price.
        grid: changes to `age_steps`, `wealth_points` and `wealth_max`, or the name of a grid such as `small`. Unless
            you give `wealth_max` a number, a solver raises it if households would save past it.
        changes: sections of the model, as in `pension={"contribution_rate": 0.14}`, or your own parts: `rules=[...]`,
            a list of `Rule`s, or an instance of your subclass of `Firm` or `Preferences` as `firm=` or `preferences=`.
            Policy, technology and the population may have timetables, as in `{"years": [5, 17], "values": [65, 67]}`.

    Raises:
        InputError: naming the key that cannot be used.
    """
    return weighted(unweighted(name, grid=grid, **changes))


def weighted(economy: Economy) -> Economy:
    """With a disutility of work, if it needs one and has none."""
    if economy.labour.kind != "separable" or economy.labour.disutility is not None:
        return economy
    if any(map(is_traced, jax.tree.leaves(economy))):
        raise InputError("Give labour.disutility a number before you trace another key.")
    return with_unit_hours(economy, may_widen=not origin_of(economy).top_is_set)


def unweighted(name: str = "agg", *, grid: Mapping[str, Any] | str | None = None, **changes: Any) -> Economy:
    """`economy`, before a missing disutility of work is chosen."""
    model = presets.merged(presets.preset("model", name), changes)
    top_is_set = isinstance(grid, Mapping) and str(grid.get("wealth_max", "auto")) != "auto"
    if isinstance(grid, str):
        grid = presets.preset("grid", grid)
    named_grid = presets.merged({"grid": presets.preset("grid", name)}, {"grid": grid or {}})["grid"]
    if isinstance(named_grid, Mapping) and str(named_grid["wealth_max"]) == "auto":
        trial = _checked(model, {**named_grid, "wealth_max": presets.preset("grid", name)["wealth_max"]}, False)
        return with_top(trial, chosen_top(weighted(trial)))
    return _checked(model, named_grid, top_is_set)


def _checked(model: Mapping[str, Any], grid: Mapping[str, Any], top_is_set: bool) -> Economy:
    model, timetables = separated(spelt_out(model))
    own = built_sections(model)
    usual = presets.preset("model", "agg")
    shared = {name: usual[name] | _to_settings(part, like=SECTIONS[name][0]) for name, part in own.items()}
    with noting() as notes:
        model, grid = checked_economy({**model, **shared}, grid, timetables)
    elastic, labour = model["labour"]["kind"] != "fixed", model["labour"]
    if labour["kind"] == "leisure" and "preferences" in own:
        raise InputError("model.labour.kind=leisure has its own utility. With your preferences, choose separable.")
    types = max(len(values or [1]) for values in model["income"]["types"].values())
    sizes = grid["age_steps"], types * len(model["income"]["levels"]), len(model["shocks"]["productivity"])
    origin = Origin(
        model["income"]["labour_scale"] is not None, top_is_set, labour["disutility"] is not None, tuple(notes)
    )
    rules = built_rules(model["rules"], *sizes, elastic=elastic)
    parts = {**model, **own, "grid": grid, "rules": rules, "_origin": origin}
    built = with_pyramid(with_timetables(_from_settings(Economy, parts), timetables))
    return built if origin.scale_is_set else with_scale(built, 1 / unscaled_labour(built))


def spelt_out(model: Mapping[str, Any]) -> dict[str, Any]:
    """With each of the user's own parts as its settings, whose fields may have timetables."""

    def spelt(part: Any) -> Any:
        return own_settings(part, by_name=False) if is_users(part) else part

    found = {name: spelt(part) if name in SECTIONS else part for name, part in model.items()}
    return found | ({"rules": list(map(spelt, model["rules"]))} if isinstance(model.get("rules"), list | tuple) else {})


def _from_settings(kind: Any, settings: Mapping[str, Any]) -> Any:
    def convert(field: dataclasses.Field) -> Any:
        value = settings.get(field.name, field.default)
        if field.name == "projection":
            return Projection.of(value)
        if isinstance(value, Mapping):
            return _from_settings(_KINDS.get(field.name, field.type), value)
        # Arrays, not floats, so that a new value does not compile anything again.
        return np.asarray(value, float) if isinstance(value, float | list) else value

    return kind(**{field.name: convert(field) for field in dataclasses.fields(kind)})


def _with_timetables(economy: Economy, *, by_name: bool = True) -> dict[str, Any]:
    timetables = {key: timetable.settings() for key, timetable in timetables_of(economy).items()}
    return with_values(_to_settings(economy, by_name=by_name), timetables)


def _to_settings(part: Any, *, by_name: bool = True, like: Any = None) -> Any:
    """With `like`, only the fields that this class has too."""
    if isinstance(part, tuple):
        return [own_settings(rule, by_name=by_name) for rule in part]
    if isinstance(part, Projection):
        return part.settings()
    if is_users(part) and like is None:
        return own_settings(part, by_name=by_name)
    if dataclasses.is_dataclass(part):
        names = [field.name for field in dataclasses.fields(like or part) if not field.name.startswith("_")]
        found = {name: _to_settings(getattr(part, name), by_name=by_name) for name in names}
        if found.get("intertemporal_elasticity", 0) is None:  # users pass this section to preferences of their own
            del found["intertemporal_elasticity"]
        return found | ({"to_states": _states_named(found["to_states"])} if isinstance(part, CapitalJumps) else {})
    return np.asarray(part).tolist()


def _states_named(states: Any) -> Any:
    return states and [None if np.isnan(state) else int(state) for state in states]


def _require_named_keys(changes: Mapping[Any, Any], prefix: str = "model") -> None:
    for key, part in changes.items():
        if not isinstance(key, str):
            raise InputError(f"Unknown key {prefix}.{key}: keys are names.")
        if isinstance(part, Mapping):
            _require_named_keys(part, f"{prefix}.{key}")


def _lookup(part: Any, path: tuple[Any, ...]) -> Any:
    for entry in path:
        part = getattr(part, entry.key)
    return part
