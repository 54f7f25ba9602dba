"""This module shows results as text, as HTML and as pandas objects.

pandas is optional, and is imported only when one of its objects is asked for.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import Component, ComponentData

from ...errors import SHOWN
from ...lp.arrays import Array, Sparse
from ..reading.scenario_input import is_labelled, key_name
from .expression_values import entries_in, value_of

_WIDEST_LABEL = 30
_SHOWN_TERMS = 3  # of a rule's formula


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.8g}"


def shortened(count: int, item: Callable[[int], str]) -> str:
    more = [f"... ({count - SHOWN:,} more)"] if count > SHOWN else []
    return ", ".join([item(k) for k in range(min(count, SHOWN))] + more)


def formulas(
    variables: Sequence[str],
    terms: Sequence[str],
    intercept: Array,
    counts: Array,
    slopes_of: Callable[[int], Sparse],
) -> list[tuple[str, str]]:
    """Return the first few rules of a policy, beginning with those that have any term."""

    def formula(row: int) -> str:
        rule = slopes_of(row)
        shown = [
            f" {'-' if rule.data[k] < 0 else '+'} {abs(rule.data[k]):.4g} {terms[rule.indices[k]]}"
            for k in np.argsort(-np.abs(rule.data), kind="stable")[:_SHOWN_TERMS]
        ]
        more = f" + ... ({rule.nnz - _SHOWN_TERMS} more)" if rule.nnz > _SHOWN_TERMS else ""
        return f"= {intercept[row]:.6g}{''.join(shown)}{more}"

    order = np.lexsort((intercept == 0, counts == 0))
    rows = [(variables[row], formula(row)) for row in order[:SHOWN]]
    return rows + [("...", f"{len(order) - len(rows):,} more rules")] * (len(order) > len(rows))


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


def of_components(
    values: Array,
    names: Sequence[str],
    scenarios: Any,
    components: Any,
    root: Any,
    later: Sequence[str] = (),
    constant: Callable[[Any], float] = pyo.value,
) -> Any:
    """Return Vars and Expressions, given the `values` of the components with these `names`.

    One indexed component is shown under its indices, and anything else under names. `later` names
    the components that need a scenario, if there is none. `constant` gives any other value.
    """
    position, missing = {name: k for k, name in enumerate(names)}, set(later) - set(names)

    def leaf_values(leaf: Any) -> Array | float:
        name = key_name(leaf, root) if hasattr(leaf, "parent_block") else None
        if name in position:
            return values[..., position[name]]
        if name in missing:
            owner = leaf.parent_component().name
            raise ValueError(
                f"'{owner}' is a second-stage variable or a parameter, so it needs a scenario."
            )
        if constant is pyo.value and leaf.is_variable_type() and not leaf.fixed:
            raise ValueError(f"'{leaf.name}' is not a variable of the policy.")
        return float(constant(leaf))

    entries, is_one = entries_in(components), isinstance(components, Component | ComponentData)
    if is_one and components.ctype is pyo.Var:  # its fixed or unused entries are left out
        known = position.keys() | missing
        if not (entries := [each for each in entries if key_name(each, root) in known]):
            raise ValueError(f"'{components.name}' is not a variable of the policy.")
    table = np.zeros((*values.shape[:-1], len(entries)))
    for k, entry in enumerate(entries):
        table[..., k] = value_of(entry, leaf_values)
    if not is_one:
        return labelled(table, [key_name(entry, root) for entry in entries], scenarios)
    keys = [key_name(each, root) if each.index() is None else each.index() for each in entries]
    index = _pandas().Index(keys)
    if components.is_indexed():
        sets = [each.local_name for each in components.index_set().subsets() if _is_declared(each)]
        index = index.set_names(sets) if len(sets) == index.nlevels else index
    return labelled(table, index, scenarios, components.name)


def _is_declared(index_set: Any) -> bool:
    """Tell whether an index set is a component, rather than made from a list or a range."""
    block = index_set.parent_block()
    return block is not None and block.component(index_set.local_name) is index_set
