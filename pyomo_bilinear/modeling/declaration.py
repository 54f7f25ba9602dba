"""Which variables adapt, what is uncertain, and over which set."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData

from ..errors import StructureError
from .components import check_model, entries_of, is_within, stored
from .sets import DetachedSet, read_set

KEYWORDS = (
    "second_stage_variables",
    "uncertain_params",
    "uncertainty_set",
    "first_stage_variables",
    "depends_on",
)


@dataclass(frozen=True, eq=False)
class Declaration:
    second_stage_variables: list[Any]
    uncertain_params: list[Any]
    uncertainty_set: Any
    first_stage_variables: list[Any] | None
    depends_on: list[tuple[list[Any], list[Any]]]


def declare_two_stage(
    model: Any,
    *,
    second_stage_variables: Any = None,
    uncertain_params: Any = None,
    uncertainty_set: Any = None,
    first_stage_variables: Any = None,
    depends_on: Any = None,
) -> None:
    """Store on a model what makes it a two-stage robust program, replacing any earlier declaration.

    Args:
        second_stage_variables: the Vars that are chosen once the scenario is known.
        uncertain_params: mutable Params or Vars, in the order of the set's coordinates.
        uncertainty_set: a `PackingSet`, a polyhedral PyROS set, or a Block of linear constraints.
        first_stage_variables: if given, the variables in neither list are second-stage.
        depends_on: pairs (variables, parameters); those variables see only those parameters.
    """
    check_model(model)
    given = (
        second_stage_variables,
        uncertain_params,
        uncertainty_set,
        first_stage_variables,
        depends_on,
    )
    declaration = _checked(model, dict(zip(KEYWORDS, given, strict=True)))
    uncertainty, _ = read_set(uncertainty_set, declaration.uncertain_params, model)
    if isinstance(uncertainty_set, BlockData) and not is_within(uncertainty_set, model):
        declaration = replace(declaration, uncertainty_set=DetachedSet(uncertainty))
    stored(model)["declaration"] = declaration


def declaration_for(model: Any, keywords: Mapping[str, Any]) -> Declaration | None:
    """The stored declaration, with any of its parts replaced by keywords; None if there is neither."""
    check_model(model)
    given = {name: keywords[name] for name in KEYWORDS if keywords.get(name) is not None}
    declared = None if "applied" in stored(model) else stored(model).get("declaration")
    if not given:
        return declared
    return _checked(model, {name: getattr(declared, name, None) for name in KEYWORDS} | given)


def required_declaration(model: Any, keywords: Mapping[str, Any], method: str) -> Declaration:
    declaration = declaration_for(model, keywords)
    if declaration is None:
        raise StructureError(
            f"{method} needs a two-stage model, but '{model.name}' is not declared as one. Call "
            "declare_two_stage, or pass second_stage_variables, uncertain_params and uncertainty_set."
        )
    return declaration


def _checked(model: Any, given: Mapping[str, Any]) -> Declaration:
    optional = {"second_stage_variables"} if given["first_stage_variables"] is not None else set()
    if missing := [name for name in KEYWORDS[:3] if given[name] is None and name not in optional]:
        raise StructureError(
            f"The two-stage declaration of '{model.name}' lacks {' and '.join(missing)}."
        )
    second, first = (
        _entries(given[name], name, model)
        for name in ("second_stage_variables", "first_stage_variables")
    )
    parameters = _entries(given["uncertain_params"], "uncertain_params", model, parameters=True)
    if not parameters:
        raise StructureError("uncertain_params is empty; a two-stage model needs at least one.")
    roles: dict[int, str] = {}
    for role, entries in (
        ("second_stage_variables", second),
        ("first_stage_variables", first),
        ("uncertain_params", parameters),
    ):
        for entry in entries:
            if id(entry) in roles:
                where = (
                    f"twice in {role}"
                    if roles[id(entry)] == role
                    else f"in both {roles[id(entry)]} and {role}"
                )
                raise StructureError(f"'{entry.name}' is listed {where}.")
            roles[id(entry)] = role
    depends_on = []
    for pair in given["depends_on"] or ():
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise StructureError(
                f"depends_on must be a list of (variables, params) pairs, but holds {pair}."
            )
        depends_on.append(
            (_entries(pair[0], "depends_on", model), _entries(pair[1], "depends_on", model, True))
        )
    listed_first = None if given["first_stage_variables"] is None else first
    return Declaration(second, parameters, given["uncertainty_set"], listed_first, depends_on)


def _entries(given: Any, keyword: str, model: Any, parameters: bool = False) -> list[Any]:
    """Flatten components, entries, slices and iterables of these."""
    if given is None:
        return []
    expected = "mutable Params or Vars" if parameters else "Vars"
    if isinstance(given, Component | ComponentData):
        if given.ctype is not pyo.Var and not (parameters and given.ctype is pyo.Param):
            raise StructureError(
                f"{keyword} takes {expected}, but '{given.name}' is of type {given.ctype.__name__}."
            )
        if given.ctype is pyo.Param and not given.parent_component().mutable:
            raise StructureError(
                f"Param '{given.name}' in {keyword} is not mutable. Declare it with mutable=True."
            )
        entries = entries_of(given) if given.is_indexed() else [given]
        if entries and entries[0].model() is not model.model():
            raise StructureError(
                f"'{given.name}' in {keyword} belongs to another model than '{model.name}'."
            )
        return entries
    if isinstance(given, str) or not isinstance(given, Iterable):
        hint = (
            " An immutable Param's entries are plain numbers: declare it with mutable=True."
            if parameters
            else ""
        )
        raise StructureError(f"{keyword} takes {expected}, not {given!r}.{hint}")
    items = given.values() if isinstance(given, dict) else given
    return [entry for item in items for entry in _entries(item, keyword, model, parameters)]
