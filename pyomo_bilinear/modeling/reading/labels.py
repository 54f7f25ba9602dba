"""Labelled data, such as a pandas Series or DataFrame, matched to the uncertain parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr

from ...lp.arrays import Array


def is_labelled(given: Any) -> bool:
    """Whether it has the interface of a Series or a DataFrame; pandas is never imported."""
    return hasattr(given, "to_numpy") and (hasattr(given, "columns") or hasattr(given, "index"))


def labels_of(given: Any, axis: str | None = None) -> list[Any] | None:
    """The labels along `axis`, by default the last; None if there are only positions."""
    if not is_labelled(given):
        return None
    labels = getattr(given, axis or ("columns" if hasattr(given, "columns") else "index"), None)
    if labels is None or list(labels) == list(range(len(labels))):
        return None
    return list(labels)


def order_by_labels(labels: list[Any] | None, names: Iterable[str], what: str) -> Array | slice:
    """Where each parameter stands among labels that are the parameters' names, or their indices.

    Labels that are neither say nothing, and the data are then in declared order.
    """
    if labels is None:
        return slice(None)
    names = list(names)
    indices = [name[name.rfind("[") :] for name in names]
    as_indices = [index_repr(_plain(label)) for label in labels]
    if len(set(indices)) == len(names) and not set(names) & set(map(str, labels)):
        if sorted(as_indices) != sorted(indices):
            return slice(None)
        return np.argsort(as_indices)[np.argsort(np.argsort(indices))]
    position = {str(label): k for k, label in enumerate(labels)}
    if not position.keys() & set(names):
        return slice(None)
    if len(position) < len(labels):
        twice = next(label for k, label in enumerate(labels) if position[str(label)] != k)
        raise ValueError(f"{what} has the label '{twice}' twice.")
    if strangers := position.keys() - set(names):
        raise ValueError(
            f"{what} has the label '{min(strangers)}', which is not an uncertain parameter."
        )
    if missing := [name for name in names if name not in position]:
        raise ValueError(f"{what} gives no value for '{missing[0]}'.")
    return np.array([position[name] for name in names])


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label
