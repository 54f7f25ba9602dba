"""This module reads scenarios as users give them, and matches any labels to the parameters."""

from __future__ import annotations

import inspect
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...errors import SHOWN
from ...lp.arrays import Array, Indices
from ...lp.names import Names
from .components import name_of, plain_name
from .name_lookup import NameLookup, is_number, levels_of, lookup_of

_MOST_LEVELS = 4  # of a MultiIndex whose levels are tried in every order
_LIBRARIES = "pyomo_bilinear", "pyomo"


def is_labelled(given: Any) -> bool:
    """Tell whether a value has the interface of a Series or DataFrame, without importing pandas."""
    return hasattr(given, "to_numpy") and (hasattr(given, "columns") or hasattr(given, "index"))


def labels_of(given: Any, axis: str | None = None) -> list[Any] | None:
    """Return the labels along `axis`, by default the last, or None if there are none.

    A RangeIndex counts like any other, because pandas 3 stores a user's own keys 0, 1, 2 as one.
    """
    if not is_labelled(given):
        return None
    labels = getattr(given, axis or ("columns" if hasattr(given, "columns") else "index"), None)
    return None if labels is None else list(labels)


def order_by_labels(labels: list[Any] | None, names: Iterable[str], what: str) -> Indices | slice:
    """Return the position of each parameter among the labels of the data called `what`.

    Labels that name no parameter mean declared order, with a warning. Labels that name some of the
    parameters but not all of them raise a ValueError.
    """
    if labels is None:
        return slice(None)
    names = tuple(names)
    named = _best_reading(labels, lookup_of(names), what)
    if _is_complete(named, len(names)):
        return np.argsort([found[0] for found in named])
    # Numbers that only overlap the indices, as 1 to n does 0 to n - 1, are another numbering.
    known = [label for label, found in zip(labels, named, strict=True) if found]
    is_partial = len(known) < len(labels) or len(set().union(*named)) < len(names)
    is_numbering = is_partial and all(map(is_number, known))
    # Components that share an index set repeat its labels, which can only confirm the order.
    is_in_order = len(labels) == len(names) and all(k in found for k, found in enumerate(named))
    if not (is_numbering or is_in_order):
        raise ValueError(f"{what} {_mismatch(labels, named, names)}.")
    _warn_of_position(what, labels, names, "the uncertain parameters")
    return slice(None)


def order_by_rows(labels: list[Any], rows: list[Any], what: str, target: str) -> Indices | slice:
    """Return the position of each of the `rows` of `target` among the labels of `what`.

    Unless both hold the same labels, the order stays as it is, with a warning.
    """
    if list(map(str, labels)) == list(map(str, rows)):
        return slice(None)
    named = _best_reading(labels, NameLookup.of_indices(rows), what)
    if _is_complete(named, len(rows)):
        return np.argsort([found[0] for found in named])
    _warn_of_position(what, labels, tuple(map(str, rows)), target)
    return slice(None)


def _is_complete(named: list[list[int]], size: int) -> bool:
    """Tell whether the labels and the parameters pair off one to one."""
    return sorted(named) == [[k] for k in range(size)]


def _best_reading(labels: list[Any], lookup: NameLookup, what: str) -> list[list[int]]:
    """Return the parameters that each label may name, with its levels in the order that fits."""
    named = list(map(lookup.find, labels))
    if _is_complete(named, len(lookup.names)):
        return named
    readings = [named, *(list(map(lookup.find, each)) for each in _rearranged(labels, lookup))]
    complete = [each for each in readings if _is_complete(each, len(lookup.names))]
    if any(each != complete[0] for each in complete):
        raise ValueError(
            f"{what} has labels, such as '{labels[0]}', whose levels fit in several orders. Put "
            "the component first, and then the indices in their declared order."
        )
    return complete[0] if complete else max(readings, key=lambda each: sum(map(bool, each)))


def _rearranged(labels: list[Any], lookup: NameLookup) -> Iterator[list[tuple[Any, ...]]]:
    """Yield a MultiIndex's labels with their levels in each order.

    A level with one value that is no component, such as a pivot's name for its values, may go.
    """
    depths = {len(label) if isinstance(label, tuple) else 0 for label in labels}
    if len(depths) != 1 or (depth := depths.pop()) > _MOST_LEVELS:
        return
    values = [{str(label[level]) for label in labels} for level in range(depth)]
    needed = {k for k, own in enumerate(values) if len(own) > 1 or own & lookup.components}
    for count in range(depth, 0, -1):
        for levels in itertools.permutations(range(depth), count):
            if needed.issubset(levels):
                yield [levels_of(tuple(label[k] for k in levels)) for label in labels]


def _mismatch(labels: list[Any], named: list[list[int]], names: tuple[str, ...]) -> str:
    """Say why labels that name some parameters cannot be paired with all of them."""
    seen: set[int] = set()
    for label, found in zip(labels, named, strict=True):
        if not found:
            return f"has the label '{label}', which is not an uncertain parameter"
        if len(found) > 1:
            return (
                f"has the label '{label}', which fits both '{names[found[0]]}' and "
                f"'{names[found[1]]}'. Label it with names, or with (component, index) pairs"
            )
        if found[0] in seen:
            return f"has the label '{label}' twice"
        seen.add(found[0])
    return f"gives no value for '{next(name for k, name in enumerate(names) if k not in seen)}'"


def _warn_of_position(what: str, labels: list[Any], names: tuple[str, ...], target: str) -> None:
    if len(labels) != len(names):
        return  # the caller refuses data of the wrong size
    pairs = [f"{label} -> {name}" for label, name in zip(labels[:SHOWN], names, strict=False)]
    more = f", and {len(names) - SHOWN:,} more" if len(names) > SHOWN else ""
    warnings.warn(
        f"{what} has labels that do not identify {target}, so it is read by position: "
        f"{', '.join(pairs)}{more}. If that is meant, pass its .to_numpy().",
        stacklevel=user_level(),
    )


def user_level() -> int:
    """Return the caller's `stacklevel` of the first frame outside this package and Pyomo."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level


def key_name(key: Any, root: BlockData) -> str:
    if isinstance(key, str):
        return plain_name(str(key))
    if not hasattr(key, "parent_block"):
        raise ValueError(f"Expected a Pyomo component or its name, not {key!r}.")
    return plain_name(key.name) if root is None else name_of(key, root)


def is_keyed(given: Any) -> bool:
    """Tell whether iterating over a value would give keys or labels, or lose them."""
    return isinstance(given, Mapping) or is_labelled(given)


def scenario_array(given: Any, parameters: Names, root: BlockData) -> Array:
    """Return one scenario as a vector, or several as the rows of a matrix."""
    if isinstance(given, list | tuple) and any(map(is_keyed, given)):
        given = [scenario_array(item, parameters, root) for item in given]
    elif is_labelled(given):
        given = given.to_numpy()[..., order_by_labels(labels_of(given), parameters, "The scenario")]
    elif isinstance(given, Mapping):
        values = {key_name(key, root): value for key, value in given.items()}
        if strangers := values.keys() - set(parameters):
            raise ValueError(f"'{min(strangers)}' is not an entry of the uncertain parameters.")
        if missing := [name for name in parameters if name not in values]:
            raise ValueError(f"The scenario gives no value for '{missing[0]}'.")
        given = [values[name] for name in parameters]
    try:
        scenarios = np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"A scenario must hold numbers ({error}).") from None
    if scenarios.ndim > 2 or scenarios.shape[-1] != len(parameters):
        raise ValueError(
            f"A scenario has {len(parameters)} values, one for each uncertain parameter, but got "
            f"shape {scenarios.shape}."
        )
    if not np.isfinite(scenarios).all():
        raise ValueError("A scenario has a NaN or infinite value.")
    return scenarios


def partial_scenario(given: Any, parameters: tuple[str, ...], root: BlockData) -> Array:
    """Return the values that a map or a Series gives to some parameters, and NaN for the others."""
    if not is_keyed(given) or hasattr(given, "columns"):
        raise ValueError(
            f"Expected a map or a Series of parameters' values, not {type(given).__name__}."
        )
    scenario, lookup = np.full(len(parameters), np.nan), lookup_of(parameters)
    for key, value in given.items():
        label = key_name(key, root) if hasattr(key, "parent_block") else key
        if len(found := lookup.find(label)) != 1:
            fits = (
                f"fits both '{parameters[found[0]]}' and '{parameters[found[1]]}'" if found else ""
            )
            raise ValueError(f"'{label}' {fits or 'is not an entry of the uncertain parameters'}.")
        if not (isinstance(value, Real) and np.isfinite(float(value))):
            raise ValueError(f"'{label}' has the value {value!r}. Leave it out if it is not known.")
        scenario[found[0]] = value
    return scenario
