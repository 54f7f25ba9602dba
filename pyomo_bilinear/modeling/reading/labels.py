"""Labelled data, such as a pandas Series or DataFrame, matched to the uncertain parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
from pyomo.core.base.component_namer import index_repr

from ...lp.arrays import Array
from .components import plain_name

_NUMBERS = re.compile(r"[-\d.,]+")
_WHOLE_FLOAT = re.compile(r"(-?\d+)\.0")
_INSTANT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+)(?:([+-])(\d\d):(\d\d))?)?")
_PANDAS_SPAN = re.compile(r"(\d+) days (\d\d):(\d\d):(\d\d)")
_NUMPY_SPAN = re.compile(r"(\d+) (days|hours|minutes|(?:milli|micro|nano)?seconds)")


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
        texts = [_unquoted(plain_name(index_repr(label))) for label in labels]
        if set(names) != set(texts):
            names, texts = list(map(_by_value, names)), list(map(_by_value, texts))
        # Numbers that only overlap the indices, as 1 to n does 0 to n - 1, are another numbering.
        are_words = not any(_NUMBERS.fullmatch(text) for text in texts)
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


def _by_value(index: str) -> str:
    """One spelling for equal numbers, instants and durations, whichever library wrote them."""
    return ",".join(map(_part_by_value, index.split(",")))


def _part_by_value(text: str) -> str:
    if whole := _WHOLE_FLOAT.fullmatch(text):
        return whole[1]
    if instant := _INSTANT.fullmatch(text):
        day, clock, sign, hours, minutes = instant.groups()
        offset = int(f"{sign}1") * (60 * int(hours) + int(minutes)) if sign else 0
        with suppress(ValueError):
            moment = np.datetime64(f"{day}T{clock or '00:00'}", "us") - np.timedelta64(offset, "m")
            return f"{moment.item()}{' UTC' if sign else ''}"
    if span := _PANDAS_SPAN.fullmatch(text):
        days, hours, minutes, seconds = map(int, span.groups())
        return str(timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds))
    if span := _NUMPY_SPAN.fullmatch(text):
        count, unit = int(span[1]), span[2]
        amount = {"microseconds": count / 1000} if unit == "nanoseconds" else {unit: count}
        return str(timedelta(**amount))
    return text
