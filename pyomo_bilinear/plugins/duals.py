"""This module computes a solve's shadow prices when they are first asked for, and loads them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData

from ..errors import StructureError
from ..modeling.results.shadow_prices import ShadowPrices
from ..runtime.failures import guarded

_ESTIMATE = "The shadow prices are only an estimate, because {}."
_OPEN_GAP = "the gap is open, so a better answer may have other prices"
_NO_MATCH = "they come from a program whose value differs from the objective"
_NO_PRICES = "No shadow prices could be computed for this answer."


def dual_suffix(model: BlockData) -> Any:
    """Return the model's active import Suffix `dual`, or None if it has none."""
    suffix = model.component("dual")
    is_import = isinstance(suffix, pyo.Suffix) and suffix.active and suffix.import_enabled()
    return suffix if is_import else None


class Duals:
    """Pricing takes a few more linear programs, so it waits until someone wants the result."""

    def __init__(self, compute: Callable[[], ShadowPrices | None], is_optimal: bool) -> None:
        self._compute: Callable[[], ShadowPrices | None] | None = compute
        self._is_optimal = is_optimal

    @cached_property
    def _prices(self) -> ShadowPrices | None:
        try:
            with guarded("Pricing the constraints"):
                return None if self._compute is None else self._compute()
        except StructureError:  # a numerical failure, which must not cost the user the answer
            return None

    @property
    def by_constraint(self) -> Any:
        if (prices := self._prices) is None:
            return ComponentMap()
        return ComponentMap(zip(prices.constraints, prices.values, strict=True))

    @property
    def notes(self) -> tuple[str, ...]:
        if self._prices is None:
            return (_NO_PRICES,)
        if not self._is_optimal:
            return (_ESTIMATE.format(_OPEN_GAP),)
        return () if self._prices.match else (_ESTIMATE.format(_NO_MATCH),)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compute": None}
