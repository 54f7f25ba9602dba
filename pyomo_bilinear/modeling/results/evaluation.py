"""This module holds what a first stage or a policy does in given scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...errors import abridged
from ...lp.arrays import Array
from ..reading.scenario_input import key_name
from . import display, plots

_QUANTILES = 0.05, 0.5, 0.95


class Evaluation:
    """An evaluation gives the outcome in each of some scenarios. `evaluate` returns one.

    Attributes:
        cost: the objective in each scenario, in the model's own units and sense. A scenario that no
            second stage can meet is infinitely bad. A rule has a cost even where it breaks rows.
        violated: for each scenario, the names of the constraints and bounds that are broken. If no
            second stage can meet the scenario, they are those that conflict there.
    """

    __module__ = "pyomo_bilinear"

    def __init__(
        self,
        cost: Array,
        violated: list[list[str]],
        sign: float,
        values: Array,
        names: tuple[str, ...],
        labels: Any,
        root: Any,
    ) -> None:
        self.cost, self.violated, self._sign = cost, violated, sign
        self._values, self._names, self._labels, self._root = values, names, labels, root
        self._constants = _constants_of(root)

    def table(self, *components: Any) -> Any:
        """Return a pandas DataFrame with a row for each scenario.

        The columns are the entries of the given Vars and Expressions: under their own indices if
        there is one component, and else under their names. Without any component, they are `cost`
        and `violated`. Where no second stage exists, its values are NaN.
        """
        if not components:
            table = display.labelled(self.cost[:, None], ["cost"], self._labels)
            return table.assign(violated=[list(names) for names in self.violated])
        chosen = components[0] if len(components) == 1 else components
        known = {key if isinstance(key, str) else id(key): value for key, value in self._constants}

        def constant(leaf: Any) -> float:
            if not hasattr(leaf, "parent_block"):  # such as a unit
                return float(pyo.value(leaf))
            value = known.get(id(leaf), known.get(key_name(leaf, self._root)))
            if value is None:
                raise ValueError(f"'{leaf.name}' had no value in the model that was evaluated.")
            return float(value)

        table = self._values, self._names, self._labels
        return display.of_components(*table, chosen, self._root, constant=constant)

    def plot(self, axes: Any = None) -> Any:
        """Draw the distribution of the cost, and return the Matplotlib axes."""
        unmet = sum(map(bool, self.violated))
        return plots.distribution(self.cost[np.isfinite(self.cost)], unmet, len(self.cost), axes)

    def _rows(self) -> list[tuple[str, str]]:
        priced = self.cost[self._sign * self.cost < np.inf]
        rows, unmet = [], [names for names in self.violated if names]
        if len(priced):
            of = f" (of the {len(priced):,} that are met)" * (len(priced) < len(self.cost))
            quantiles = np.quantile(priced, _QUANTILES, method="inverted_cdf")
            rows.append(("mean", display.number(priced.mean()) + of))
            rows += [
                (f"{share:.0%} quantile", display.number(value))
                for share, value in zip(_QUANTILES, quantiles, strict=True)
            ]
            rows.append(("worst", display.number(self._sign * (self._sign * priced).max()) + of))
        share = f"{100 * len(unmet) / len(self.cost):.3g}%"
        rows.append(("unmet", f"{len(unmet):,} of {len(self.cost):,} ({share})"))
        if unmet:
            names, counts = np.unique([name for each in unmet for name in each], return_counts=True)
            order = np.argsort(-counts, kind="stable")
            rows.append(("most often", abridged([f"{names[k]} ({counts[k]})" for k in order])))
        return rows

    def _title(self) -> str:
        return f"Evaluation of {len(self.cost):,} scenario{'s' * (len(self.cost) != 1)}"

    def __repr__(self) -> str:
        return display.as_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(self._title(), self._rows())

    def __getstate__(self) -> dict[str, Any]:
        """Leave the model out, unless it is a Block within which the names are relative."""
        is_inner = self._root is not None and self._root.parent_block() is not None
        constants = [(key_name(key, self._root), value) for key, value in self._constants]
        return vars(self) | {"_root": self._root if is_inner else None, "_constants": constants}


def _constants_of(root: Any) -> list[tuple[Any, Any]]:
    """Return the mutable Params and the fixed Vars with their values, which may change later."""
    leaves = [each for each in root.model().component_data_objects(pyo.Var) if each.fixed]
    for parameter in root.model().component_objects(pyo.Param):
        leaves += parameter.values() if parameter.mutable else ()
    return [(leaf, leaf(exception=False)) for leaf in leaves]
