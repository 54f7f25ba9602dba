"""This module shows results as text, as HTML and as pandas objects.

pandas is optional, and is imported only when one of its objects is asked for.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyomo.environ as pyo

from ...errors import SHOWN
from ...lp.arrays import Array
from ..reading.scenario_input import is_labelled, key_name

_WIDEST_LABEL = 30


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.8g}"


def shortened(count: int, item: Callable[[int], str]) -> str:
    more = [f"... ({count - SHOWN:,} more)"] if count > SHOWN else []
    return ", ".join([item(k) for k in range(min(count, SHOWN))] + more)


def as_text(title: str, rows: Sequence[tuple[str, str]]) -> str:
    width = min(_WIDEST_LABEL, max((len(label) for label, _ in rows), default=0))
    return "\n".join([title, *(f"  {label:<{width}}  {text}".rstrip() for label, text in rows)])


def as_html(title: str, rows: Iterable[tuple[str, str]]) -> str:
    left = ' style="text-align:left"'
    body = "".join(
        f"<tr><th{left}>{html.escape(a)}</th><td{left}>{html.escape(b)}</td></tr>" for a, b in rows
    )
    return f"<table><caption{left}><b>{html.escape(title)}</b></caption>{body}</table>"


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError("Tables need pandas: pip install pandas.") from None
    return pandas


def labelled(values: Array, labels: Any, scenarios: Any = None, name: str | None = None) -> Any:
    """Return a vector as a Series, or a table as a DataFrame indexed like the `scenarios`."""
    pandas = _pandas()
    labels = labels if isinstance(labels, pandas.Index) else list(labels)
    if values.ndim == 1:
        return pandas.Series(values.copy(), labels, name=name)
    rows = scenarios.index if is_labelled(scenarios) else None
    return pandas.DataFrame(values.copy(), rows, labels)


def of_variable(
    values: Array,
    names: Sequence[str],
    scenarios: Any,
    variable: Any,
    root: Any,
    later: Sequence[str],
) -> Any:
    """Return one Var's values under its indices, without entries that are fixed or unused."""
    if getattr(variable, "ctype", None) is not pyo.Var:
        raise ValueError(f"variable must be a Var of the model, not {variable!r}.")
    entries = variable.items() if variable.is_indexed() else [(variable.index(), variable)]
    own = {key_name(entry, root): index for index, entry in entries}
    if scenarios is None and own.keys() & set(later):
        raise ValueError(f"'{variable.name}' is a second-stage variable, so it needs a scenario.")
    position = {name: k for k, name in enumerate(names)}
    known = [name for name in own if name in position]
    if not known:
        raise ValueError(f"'{variable.name}' is not a variable of the policy.")
    index = _pandas().Index([name if own[name] is None else own[name] for name in known])
    if variable.is_indexed():
        sets = [each.local_name for each in variable.index_set().subsets() if _is_declared(each)]
        index = index.set_names(sets) if len(sets) == index.nlevels else index
    return labelled(
        values[..., [position[name] for name in known]], index, scenarios, variable.name
    )


def _is_declared(index_set: Any) -> bool:
    """Tell whether an index set is a component, rather than made from a list or a range."""
    block = index_set.parent_block()
    return block is not None and block.component(index_set.local_name) is index_set
