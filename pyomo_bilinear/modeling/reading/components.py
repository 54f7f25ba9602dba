"""This module finds, names and sets the components of a Pyomo model."""

import ast
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, ComponentData
from pyomo.core.base.component_namer import name_repr
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...lp.names import Names
from ...lp.tolerances import LP_ACCURACY, USER_TOLERANCE

Symbol: TypeAlias = VarData | ParamData  # a variable, or an uncertain parameter

_NUMPY_STRING = re.compile(r"""(?<=[\[,(])np\.str_\(('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")\)""")
_NUMPY_NUMBER = re.compile(r"(?<=[\[,(])np\.(?:u?int|float)\d+\(([^()]*)\)")
_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}


def stored(model: BlockData) -> dict[str, Any]:
    """Return this package's own data on a model, which survives cloning and pickling."""
    return model.private_data("pyomo_bilinear")


def check_model(model: BlockData) -> None:
    if not isinstance(model, BlockData):
        raise StructureError(
            f"Expected a Pyomo ConcreteModel or Block, not {type(model).__name__}."
        )
    if (component := model.parent_component()) is not None and not component.is_constructed():
        raise StructureError(
            f"Model '{model.name}' is an AbstractModel that has not been instantiated. Call "
            "create_instance() and pass the instance."
        )


def active_parts(
    block: BlockData, skipped: Iterable[Any] = ()
) -> tuple[list[ConstraintData], list[ObjectiveData]]:
    """Return the active constraints and objectives below a block, whether or not it is active.

    A Reference adds only what is not there anyway, and nothing of a block that is `skipped`.
    """
    found: dict[Any, dict[int, Any]] = {pyo.Constraint: {}, pyo.Objective: {}}
    skipped = [each for each in skipped if isinstance(each, BlockData)]
    pending, references, seen = [block], list[Any](), {id(block), *map(id, skipped)}
    while pending or references:
        if pending:
            components = list(pending.pop().component_objects(descend_into=False))
            references += [each for each in components if each.is_reference()]
            components = [each for each in components if not each.is_reference()]
        else:
            components = [references.pop(0)]
        for component in components:
            entries = _active_entries(component)
            if component.is_reference():
                entries = [e for e in entries if not any(is_within(e, each) for each in skipped)]
            if component.ctype in found:
                found[component.ctype].update(zip(map(id, entries), entries, strict=True))
            else:
                pending += [entry for entry in entries if id(entry) not in seen]
                seen.update(map(id, entries))
    return list(found[pyo.Constraint].values()), list(found[pyo.Objective].values())


def _active_entries(component: Any) -> list[Any]:
    if not isinstance(component, ActiveComponent) or component.ctype is pyo.Suffix:
        return []
    # An entry that is added to a deactivated container says that it is active.
    entries = [entry for entry in component.values() if entry.active and component.active]
    if entries and component.ctype not in _UNDERSTOOD:
        raise StructureError(
            f"'{component.name}' is an active {component.ctype.__name__}, which this package "
            "cannot solve. Transform it into linear constraints, or deactivate it."
        )
    return entries


def declared_variables(root: BlockData) -> Iterator[VarData]:
    """Yield the variables in the order of their declaration, which no Reference changes."""
    for component in root.component_objects(pyo.Var, descend_into=True):
        if not component.is_reference():
            yield from component.values()


def name_of(component: ComponentData, root: BlockData) -> str:
    """Return the component's name within `root`, or its full name if it lives elsewhere.

    A full name that `root` uses too gets a leading slash.
    """
    return plain_name(_pyomo_name(component, root))


def plain_name(name: str) -> str:
    """Return the name with any NumPy string or number in its indices written as Python's own."""
    if "np." not in name:
        return name
    name = _NUMPY_STRING.sub(lambda match: name_repr(ast.literal_eval(match[1])), name)
    return _NUMPY_NUMBER.sub(r"\1", name)


def _pyomo_name(component: ComponentData, root: BlockData) -> str:
    if root.parent_block() is None:
        return component.name
    if is_within(component, root):
        return component.getname(fully_qualified=True, relative_to=root)
    top = component.parent_component()
    while top.parent_block() is not None and top.parent_block().parent_block() is not None:
        top = top.parent_block().parent_component()
    return component.name if root.component(top.local_name) is None else f"/{component.name}"


def check_distinct(names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise StructureError(
            f"Several components are named '{repeated[0]}', so they cannot be told apart by name. "
            "Give their indices distinct texts."
        )


def clear_import_suffixes(model: BlockData) -> None:
    """Clear the duals of an earlier solve, which do not belong to a new solution."""
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=True):
        if suffix.import_enabled():
            suffix.clear()


def is_within(component: ComponentData, root: BlockData) -> bool:
    block = component.parent_block()
    while block is not None and block is not root:
        block = block.parent_block()
    return block is root


def names_of(components: list[ComponentData], root: BlockData) -> Names:
    return Names(len(components), lambda k: name_of(components[k], root))


def entries_of(component: pyo.Var | pyo.Param) -> list[Symbol]:
    """Return the entries of a Var or a mutable Param, in the order of its index."""
    index = component.index_set()
    if component.ctype is pyo.Param and not component.is_reference() and index.isfinite():
        return [component[key] for key in index]  # values() would skip those without a value yet
    return list(component.values())


def find_by_name(model: BlockData, names: Iterable[str], role: str) -> list[Symbol]:
    """Look names up in a table: Pyomo's own `find_component` would unpickle parts of a name."""
    names = list(names)
    check_distinct(names)
    table = {name_of(v, model): v for v in model.component_data_objects(pyo.Var, descend_into=True)}
    wanted = [name for name in names if name not in table]
    for parameter in model.component_objects(pyo.Param, descend_into=True):
        own = name_of(parameter, model)
        # Reading an entry creates it, so the Params that are not asked for are left alone.
        is_wanted = any(name == own or name.startswith(own + "[") for name in wanted)
        if is_wanted and not parameter.is_reference() and parameter.mutable:
            entries = entries_of(parameter) if parameter.is_indexed() else [parameter]
            table.update((name_of(entry, model), entry) for entry in entries)
    if missing := [name for name in names if name not in table]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise StructureError(
            f"Model '{model.name}' has no Var or mutable Param named '{missing[0]}'{more}, which "
            f"{role} needs. It must be built with the same component names and indices."
        )
    return [table[name] for name in names]


def assign(components: Iterable[ComponentData], values: Iterable[float | None]) -> None:
    """Give values to the variables that are not fixed."""
    for variable, value in zip(components, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def check_assignable(variables: Iterable[VarData], values: Iterable[float | None]) -> None:
    """Refuse a solution that disagrees with a variable that has been fixed since."""
    for variable, value in zip(variables, values, strict=True):
        if (
            variable.fixed
            and None not in (value, variable.value)
            and not math.isclose(
                variable.value, value or 0.0, rel_tol=USER_TOLERANCE, abs_tol=LP_ACCURACY
            )
        ):
            raise ValueError(
                f"Variable '{variable.name}' is fixed at {variable.value}, but the solution needs "
                f"{value}. Unfix it, or solve the model again."
            )


def interval_of(domain: Any) -> tuple[float, float, float] | None:
    """Return a domain's bounds and step, or None unless it is a range of reals or of integers."""
    interval = domain.get_interval() if hasattr(domain, "get_interval") else None
    low, high, step = interval or (None, None, None)
    if step not in (0, 1) or (step and low is not None and low != round(low)):
        return None
    return -math.inf if low is None else low, math.inf if high is None else high, step
