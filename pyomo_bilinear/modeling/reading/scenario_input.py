"""This module reads scenarios as users give them: vectors, matrices, or maps to values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ...lp.arrays import Array
from ...lp.names import Names
from .components import name_of, plain_name
from .labels import is_labelled, labels_of, order_by_labels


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
