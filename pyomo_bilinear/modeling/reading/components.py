"""Finding and naming a model's components."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent, ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...lp.names import Names
from ...lp.tolerances import LP_ACCURACY, USER_TOLERANCE

Symbol: TypeAlias = VarData | ParamData  # a variable, or an uncertain parameter

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}


def stored(model: BlockData) -> dict[str, Any]:
    """This package's own data on a model, which survives cloning and pickling."""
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
    """Return the active constraints and objectives below a block, whether or not it is active."""
    constraints, objectives, pending = [], [], [block]
    skipped_ids = set(map(id, skipped))
    while pending:
        for component in pending.pop().component_objects(descend_into=False):
            if not isinstance(component, ActiveComponent) or component.ctype is pyo.Suffix:
                continue
            # An entry that is added to a deactivated container says that it is active.
            entries = [entry for entry in component.values() if entry.active and component.active]
            if entries and component.ctype not in _UNDERSTOOD:
                raise StructureError(
                    f"'{component.name}' is an active {component.ctype.__name__}, which this "
                    "package cannot solve. Transform it into linear constraints, or deactivate it."
                )
            if component.ctype is pyo.Constraint:
                constraints += entries
            elif component.ctype is pyo.Objective:
                objectives += entries
            else:
                pending += [entry for entry in entries if id(entry) not in skipped_ids]
    return constraints, objectives


def name_of(component: ComponentData, root: BlockData) -> str:
    """The component's name within `root`, or its full name if it lives elsewhere.

    A full name that `root` uses too gets a leading slash.
    """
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
    """An earlier solve's duals do not belong to a new solution."""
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
    """The entries of a Var or a mutable Param, in the order of its index."""
    index = component.index_set()
    if component.ctype is pyo.Param and index.isfinite():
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
        if parameter.mutable and any(name == own or name.startswith(own + "[") for name in wanted):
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
    """Refuse an answer that disagrees with a variable that has been fixed since."""
    for variable, value in zip(variables, values, strict=True):
        if (
            variable.fixed
            and None not in (value, variable.value)
            and not math.isclose(
                variable.value, value or 0.0, rel_tol=USER_TOLERANCE, abs_tol=LP_ACCURACY
            )
        ):
            raise ValueError(
                f"Variable '{variable.name}' is fixed at {variable.value}, but the answer needs "
                f"{value}. Unfix it, or solve the model again."
            )
