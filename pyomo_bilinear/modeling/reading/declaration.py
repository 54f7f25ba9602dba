"""This module stores and checks which variables adapt, what is uncertain, and over which set."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...runtime.failures import guarded
from .components import (
    Symbol,
    check_model,
    declared_variables,
    entries_of,
    is_within,
    names_of,
    stored,
)
from .distributions import Scenarios
from .samples import Samples, check_kinds
from .sets import read_set

KEYWORDS = (
    "second_stage_variables",
    "uncertain_params",
    "uncertainty_set",
    "first_stage_variables",
    "depends_on",
    "distribution",
    "risk",
    "timeline",
)
_NOT_LISTS = "uncertainty_set", "distribution", "risk"


@dataclass(frozen=True, eq=False)
class Declaration:
    second_stage_variables: list[VarData]
    uncertain_params: list[Symbol]
    uncertainty_set: Any
    first_stage_variables: list[VarData] | None
    depends_on: list[tuple[list[Any], list[Any]]]
    overridden_set: Any = None  # the stored set, if a keyword took its place
    distribution: Any = None
    risk: Any = None


def declare_two_stage(
    model: BlockData,
    *,
    second_stage_variables: Any = None,
    uncertain_params: Any = None,
    uncertainty_set: Any = None,
    first_stage_variables: Any = None,
    depends_on: Any = None,
    distribution: Any = None,
    risk: Any = None,
    timeline: Any = None,
) -> None:
    """Store on a model what makes it a two-stage robust program, replacing any earlier declaration.

    Args:
        second_stage_variables: the Vars that are chosen once the scenario is known, or Blocks of
            them. Without any, the model has one stage.
        uncertain_params: mutable Params or Vars, in the order of the set's coordinates.
        uncertainty_set: a `BudgetedSet`, the result of `fit_set`, a table whose rows are the
            scenarios, a `PackingSet`, a PyROS set, or a Block of constraints.
        first_stage_variables: if given, the variables in neither list are second-stage.
        depends_on: pairs (variables, parameters); those variables see only those parameters.
        distribution: `Scenarios` or a `Wasserstein` ball. The objective is then the mean under the
            worst such distribution, and `uncertainty_set` is its support.
        risk: a `CVaR`, to take the place of that mean.
        timeline: pairs (parameters, variables) in the order of time. At each step those parameters
            become known, and then those variables are decided. It stands for `depends_on`,
            `second_stage_variables` and `uncertain_params`, and all other variables are
            first-stage.
    """
    check_model(model)
    given = pinned(
        {
            "second_stage_variables": second_stage_variables,
            "uncertain_params": uncertain_params,
            "uncertainty_set": uncertainty_set,
            "first_stage_variables": first_stage_variables,
            "depends_on": depends_on,
            "distribution": distribution,
            "risk": risk,
            "timeline": timeline,
        }
    )
    given = _without_timeline(given, model)
    declaration = _checked(model, given)
    with guarded(f"Declaring {described(model, declaration)}"):
        parameters, support = declaration.uncertain_params, None
        if uncertainty_set is not None:
            support = read_set(uncertainty_set, parameters, model)[0]
        if distribution is not None:
            Samples.of(distribution, risk, support, parameters, names_of(parameters, model))
        elif support is not None:
            support.normalized()
    is_detached = isinstance(uncertainty_set, BlockData) and not is_within(uncertainty_set, model)
    stored(model)["declaration"] = _Stored(given) if is_detached else given


def described(model: BlockData, declaration: Declaration | None) -> str:
    """Name a model and its uncertainty set, for a message."""
    if declaration is None or (given := declaration.uncertainty_set) is None:
        return f"model '{model.name}'"
    name = f"'{given.name}'" if isinstance(given, BlockData) else f"({type(given).__name__})"
    return f"model '{model.name}' over the uncertainty set {name}"


class _Stored(dict[str, Any]):
    """This holds the keywords of a declaration whose set is a Block outside the model.

    Any other declaration is stored as a plain dict. Both are read afresh at each use.
    """

    __module__ = "pyomo_bilinear"

    def __deepcopy__(self, memo: dict[Any, Any]) -> _Stored:
        # clone() leaves out a Block that is not part of the model, whose rows would then go on
        # speaking of the original's parameters.
        if isinstance(block := self["uncertainty_set"], BlockData) and "__block_scope__" in memo:
            memo["__block_scope__"][id(block)] = True
            if memo.get(id(block)) is block:
                del memo[id(block)]
        return _Stored({name: deepcopy(value, memo) for name, value in self.items()})


def pinned(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the slices and iterators among the keywords into lists, which can be read twice."""

    def lasting(given: Any, keyword: str) -> Any:
        if getattr(given, "shape", None) == ():  # such an array cannot be iterated
            given = given.item()
        if isinstance(given, Component) and given.is_reference():
            return list(given.values())  # one that is not part of the model would not be cloned
        if isinstance(given, Component | ComponentData | str) or not isinstance(given, Iterable):
            return given
        items = [
            lasting(item, keyword)
            for item in (given.values() if isinstance(given, dict) else given)
        ]
        if (
            not items
            and keyword not in ("depends_on", "timeline")
            and isinstance(given, Iterator | IndexedComponent_slice)
        ):
            raise StructureError(f"{keyword} holds a slice or an iterator that yields nothing.")
        return items

    lists = set(KEYWORDS) - set(_NOT_LISTS)
    return {
        name: lasting(value, name) if name in lists else value for name, value in keywords.items()
    }


def _without_timeline(given: dict[str, Any], model: BlockData) -> dict[str, Any]:
    """Put the keywords that a timeline stands for in its place."""
    rest, steps = (
        {name: value for name, value in given.items() if name != "timeline"},
        given.get("timeline"),
    )
    if steps is None:
        return rest
    if not (
        isinstance(steps, list)
        and steps
        and all(isinstance(step, list) and len(step) == 2 for step in steps)
    ):
        raise StructureError("timeline must be a list of (parameters, variables) pairs.")
    parameters, variables = map(list, zip(*steps, strict=True))
    expanded = {
        "uncertain_params": parameters,
        "second_stage_variables": variables,
        "first_stage_variables": None,
        "depends_on": [[own, parameters[: k + 1]] for k, own in enumerate(variables)],
    }
    if twice := [name for name in expanded if given.get(name) is not None]:
        raise StructureError(f"timeline stands for {twice[0]}, so pass only one of them.")
    listed = set[int]()
    for entry in (
        *_entries(parameters, "timeline's list of parameters", model, parameters=True),
        *_entries(variables, "timeline's list of variables", model),
    ):
        if id(entry) in listed:
            raise StructureError(f"'{entry.name}' is listed twice in timeline. Give it one step.")
        listed.add(id(entry))
    return rest | expanded


def declaration_for(
    model: BlockData, keywords: Mapping[str, Any], needs_set: bool = True
) -> Declaration | None:
    """Return the stored declaration with any parts replaced by keywords, or None without either."""
    check_model(model)
    given = pinned({name: keywords[name] for name in KEYWORDS if keywords.get(name) is not None})
    declared = {} if "applied" in stored(model) else stored(model).get("declaration", {})
    if not (given or declared):
        for block in model.component_data_objects(pyo.Block, active=True, descend_into=True):
            if "declaration" in stored(block) and "applied" not in stored(block):
                raise StructureError(
                    f"Block '{block.name}' is declared two-stage, but '{model.name}' around it is "
                    "not. Solve that Block, or declare the whole model."
                )
        return None
    declaration = _checked(
        model, dict.fromkeys(KEYWORDS) | declared | _without_timeline(given, model), needs_set
    )
    old_set = declared.get("uncertainty_set")
    if old_set is declaration.uncertainty_set:
        return declaration
    return replace(declaration, overridden_set=old_set)


def required_declaration(
    model: BlockData, keywords: Mapping[str, Any], method: str, needs_set: bool = True
) -> Declaration:
    check_model(model)
    if "applied" in stored(model):
        raise StructureError(
            f"{method} needs the two-stage model itself, but '{model.name}' is transformed. "
            "Reverse the transformation, or use create_using and "
            "pull_back(transformed, into=model)."
        )
    declaration = declaration_for(model, keywords, needs_set)
    if declaration is None:
        raise StructureError(
            f"{method} needs a two-stage model, but '{model.name}' is not declared as one. Call "
            "declare_two_stage, or pass second_stage_variables, uncertain_params and "
            "uncertainty_set."
        )
    return declaration


def _checked(model: BlockData, given: Mapping[str, Any], needs_set: bool = True) -> Declaration:
    parameters = _entries(given["uncertain_params"], "uncertain_params", model, parameters=True)
    taken = [*parameters, *_own_variables(given["uncertainty_set"])]
    first, second = _owned(
        [(name, given[name]) for name in ("first_stage_variables", "second_stage_variables")],
        model,
        taken,
    )
    taken += first
    check_kinds(given["distribution"], given["risk"])
    needs_set &= not isinstance(given["distribution"], Scenarios)
    is_certain = given["uncertain_params"] is not None and not parameters
    required = () if is_certain else ("uncertain_params", "uncertainty_set")[: 1 + needs_set]
    if missing := [name for name in required if given[name] is None]:
        raise StructureError(
            f"The two-stage declaration of '{model.name}' lacks {' and '.join(missing)}."
        )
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
    listed_first = None if given["first_stage_variables"] is None else first
    unlisted = "first_stage_variables" if listed_first is None else "second_stage_variables"
    pairs = given["depends_on"] or []
    pairs = pairs if isinstance(pairs, list) else [pairs]
    for pair in pairs:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise StructureError(
                f"depends_on must be a list of (variables, params) pairs, but holds {pair}."
            )
    groups = _owned([("depends_on", pair[0]) for pair in pairs], model, taken)
    for variables, pair in zip(groups, pairs, strict=True):
        depends_on.append((variables, _entries(pair[1], "depends_on", model, True)))
        if early := [
            v for v in variables if roles.get(id(v), unlisted) != "second_stage_variables"
        ]:
            raise StructureError(
                f"'{early[0].name}' is named in depends_on, but is not a second-stage variable."
            )
    declaration = Declaration(
        second, parameters, given["uncertainty_set"], listed_first, depends_on
    )
    return replace(declaration, distribution=given["distribution"], risk=given["risk"])


def _owned(lists: list[tuple[str, Any]], model: BlockData, taken: list[Any]) -> list[list[VarData]]:
    """Flatten each keyword's Vars and Blocks.

    A Block gives those of its Vars that are not `taken`, and that none of the lists names more
    closely: by themselves, or by an inner Block.
    """
    entries = [_entries(given, keyword, model) for keyword, given in lists]
    if not any(isinstance(entry, BlockData) for each in entries for entry in each):
        return entries
    named = {id(entry) for each in (*entries, taken) for entry in each}

    def is_left_to(block: BlockData, variable: Any) -> bool:
        owner = variable
        while owner is not None and id(owner) not in named:
            owner = owner.parent_block()
        return owner is block or (owner is not variable and not is_within(variable, block))

    def flattened(listed: list[Any]) -> list[VarData]:
        known, variables = set[int](), list[VarData]()
        for entry in listed:
            own = [
                each
                for each in _own_variables(entry)
                if id(each) not in known and is_left_to(entry, each)
            ]
            variables += own if isinstance(entry, BlockData) else [entry]
            known.update(map(id, own))
        return variables

    return list(map(flattened, entries))


def _own_variables(block: Any) -> list[VarData]:
    return list(declared_variables(block)) if isinstance(block, BlockData) else []


def _entries(given: Any, keyword: str, model: BlockData, parameters: bool = False) -> list[Any]:
    """Flatten components, entries, slices and iterables of these."""
    if given is None:
        return []
    expected = "mutable Params or Vars" if parameters else "Vars or Blocks"
    if isinstance(given, Component) and given.is_reference():
        return _entries(list(given.values()), keyword, model, parameters)
    if isinstance(given, Component | ComponentData):
        if given.parent_component() is None or given.model() is not model.model():
            raise StructureError(
                f"'{given.name}' in {keyword} is not part of '{model.name}': it was deleted, or "
                "belongs to another model. Declare the model again with its present components."
            )
        if given.ctype not in (pyo.Var, pyo.Param if parameters else pyo.Block):
            raise StructureError(
                f"{keyword} takes {expected}, but '{given.name}' is of type {given.ctype.__name__}."
            )
        if given.ctype is pyo.Param and not given.parent_component().mutable:
            raise StructureError(
                f"Param '{given.name}' in {keyword} is not mutable. Declare it with mutable=True."
            )
        return entries_of(given) if given.is_indexed() else [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        hint = (
            " An immutable Param's entries are plain numbers: declare it with mutable=True."
            if parameters
            else ""
        )
        raise StructureError(f"{keyword} takes {expected}, not {given!r}.{hint}")
    return [entry for item in given for entry in _entries(item, keyword, model, parameters)]
