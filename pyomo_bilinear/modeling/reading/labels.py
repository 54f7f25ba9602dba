"""Labelled data, such as a pandas Series or DataFrame, matched to the uncertain parameters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr

from ...lp.arrays import Array
from .components import plain_name


def is_labelled(given: Any) -> bool:
    """Whether it has the interface of a Series or a DataFrame; pandas is never imported."""
    return hasattr(given, "to_numpy") and (hasattr(given, "columns") or hasattr(given, "index"))


def labels_of(given: Any, axis: str | None = None) -> list[Any] | None:
    """The labels along `axis`, by default the last; None for pandas's own numbering."""
    if not is_labelled(given):
        return None
    labels = getattr(given, axis or ("columns" if hasattr(given, "columns") else "index"), None)
    if labels is None or (getattr(labels, "start", None), getattr(labels, "step", None)) == (0, 1):
        return None
    return list(labels)


def order_by_labels(labels: list[Any] | None, names: Iterable[str], what: str) -> Array | slice:
    """Where each parameter stands among labels that are the parameters' names, or their indices.

    Labels that are neither say nothing, and the data are then in declared order.
    """
    if labels is None:
        return slice(None)
    names, texts = list(names), [plain_name(str(label)) for label in labels]
    if not set(names) & set(texts):
        names = [_unquoted(name[name.rfind("[") :]) for name in names]
        texts = [_unquoted(index_repr(_plain(label))) for label in labels]
        # Numbers that only overlap the indices, as 1 to n does 0 to n - 1, are another numbering.
        are_words = all(isinstance(label, str) and not label.isdigit() for label in labels)
        is_meant = set(names) == set(texts) or (are_words and bool(set(names) & set(texts)))
        if len(set(names)) < len(names) or not is_meant:
            return slice(None)
    position = {text: k for k, text in enumerate(texts)}
    if len(position) < len(labels):
        twice = next(text for k, text in enumerate(texts) if position[text] != k)
        raise ValueError(f"{what} has the label '{twice}' twice.")
    if strangers := position.keys() - set(names):
        raise ValueError(
            f"{what} has the label '{min(strangers)}', which is not an uncertain parameter."
        )
    if missing := [name for name in names if name not in position]:
        raise ValueError(f"{what} gives no value for '{missing[0]}'.")
    return np.array([position[name] for name in names])


def _unquoted(index: str) -> str:
    """An index without its brackets and quotes, so that "1" from a file matches 1."""
    return index.strip("[]").replace("'", "")


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return label.item() if isinstance(label, np.generic) else label
