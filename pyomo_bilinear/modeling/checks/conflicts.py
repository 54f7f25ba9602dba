"""Why a model or a plan is infeasible, in the user's own constraints and bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...errors import SHOWN
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.conflict import Conflict
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from .points import StatedRows
from .policies import StatedModel


@dataclass(frozen=True)
class Explanation:
    names: tuple[str, ...]
    is_irreducible: bool
    scenarios: tuple[int, ...] = ()  # the positions of those that are needed

    @property
    def listing(self) -> str:
        more = f" and {len(self.names) - SHOWN} more" if len(self.names) > SHOWN else ""
        doubt = "" if self.is_irreducible else ", though fewer may do"
        return f"{', '.join(self.names[:SHOWN])}{more}{doubt}"


def of_rows(stated: StatedRows, integer: Mask, control: Control) -> Explanation | None:
    """A row with a product only defines a variable, and so can always be met."""
    region = stated.region
    limits = _with_bounds_as_limits(region, np.ones(region.size, bool))
    limits = limits.rows(~np.isin(np.arange(limits.row_count), list(stated.row_products)))
    conflict = Conflict(limits, integer, control)
    if (suspects := conflict.suspects()) is None:
        return None
    needed = conflict.reduced(suspects, np.arange(limits.row_count))
    return Explanation(_names(limits, needed), conflict.is_irreducible)


def of_scenarios(
    stated: StatedModel, split: int, scenarios: Array, control: Control, plan: Array | None = None
) -> Explanation | None:
    """The first `split` variables are the first stage, which a `plan` fixes."""
    region, decisions = stated.program.region, len(stated.usual)
    is_limited = np.arange(region.size) < decisions
    limits = _with_bounds_as_limits(region, is_limited)
    copies = [_in_scenario(stated, limits, scenario) for scenario in scenarios]
    rows = _side_by_side(copies, split)
    integer = np.r_[stated.integer[:split], np.tile(stated.integer[split:], len(copies))]
    if plan is not None:
        origin = np.pad(plan, (0, rows.size - split))
        rows = rows.substituted(origin, np.ones(rows.size)).columns(np.arange(split, rows.size))
        integer = integer[split:]
    scenario, owner = np.divmod(np.arange(rows.row_count), limits.row_count)
    conflict = Conflict(rows, integer, control)
    if (suspects := conflict.suspects()) is None:
        return None
    is_suspect = np.isin(owner, owner[suspects])
    chosen = conflict.reduced(is_suspect & np.isin(scenario, scenario[suspects]), scenario)
    needed = conflict.reduced(is_suspect & np.isin(scenario, chosen), owner)
    return Explanation(_names(limits, needed), conflict.is_irreducible, tuple(chosen.tolist()))


def _with_bounds_as_limits(region: Polyhedron, chosen: Mask) -> Polyhedron:
    free = np.full(region.size, np.inf)
    limits = region.with_limits(lower=-free, upper=free)
    for ends, side, suffix in ((region.lower, "lower", ".lb"), (region.upper, "upper", ".ub")):
        held = np.flatnonzero(chosen & np.isfinite(ends))
        matrix, names = arrays.selector(held, region.size), region.names.take(held).suffixed(suffix)
        limits = limits.with_rows(matrix, names=names, **{side: ends[held]})
    return limits


def _in_scenario(stated: StatedModel, limits: Polyhedron, scenario: Array) -> Polyhedron:
    """The limits over the decisions alone."""
    decisions, (variable, parameter) = len(stated.usual), stated.program.factors.T
    of_products = arrays.selector(variable, decisions, scenario[parameter - decisions])
    origin = np.r_[np.zeros(decisions), scenario, np.zeros(len(variable))]
    moved, plain = limits.substituted(origin, np.ones(limits.size)), stated.program.plain
    matrix = arrays.net(moved.matrix[:, :decisions], moved.matrix[:, plain:] @ of_products)
    box = Polyhedron.box(limits.lower[:decisions], limits.upper[:decisions])
    return box.with_rows(matrix, moved.row_lower, moved.row_upper)


def _side_by_side(copies: list[Polyhedron], shared: int) -> Polyhedron:
    height, own = copies[0].row_count, copies[0].size - shared
    blocks = [(copy.matrix[:, :shared], k * height, 0) for k, copy in enumerate(copies)]
    blocks += [
        (copy.matrix[:, shared:], k * height, shared + k * own) for k, copy in enumerate(copies)
    ]
    free = np.full(shared + len(copies) * own, np.inf)
    matrix = arrays.from_blocks(blocks, (len(copies) * height, len(free)))
    lower, upper = np.hstack([(copy.row_lower, copy.row_upper) for copy in copies])
    return Polyhedron.box(-free, free).with_rows(matrix, lower, upper)


def _names(limits: Polyhedron, needed: Indices) -> tuple[str, ...]:
    return tuple(dict.fromkeys(limits.row_names.take(needed)))
