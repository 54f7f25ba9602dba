"""This module names the user's constraints and bounds that make a model infeasible."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import abridged
from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask
from ...lp.conflict import Conflict
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..reading.two_stage_model import TwoStageModel
from .points import StatedRows
from .policies import StatedModel


@dataclass(frozen=True)
class Explanation:
    """This names an infeasible subsystem, which may not be known to be irreducible."""

    names: tuple[str, ...]
    is_irreducible: bool
    scenarios: tuple[int, ...] = ()  # the positions of those that are needed

    @property
    def listing(self) -> str:
        return abridged(self.names) + ("" if self.is_irreducible else ", though fewer may do")


def of_rows(stated: StatedRows, integer: Mask, control: Control) -> Explanation | None:
    """Return a conflict among the constraints of a bilinear model, if one is found.

    Rows with products are left out, so a conflict that needs one of them is not found.
    """
    region = stated.region
    constraints = region.with_named_bounds(np.ones(region.size, bool))
    constraints = constraints.rows(
        ~np.isin(np.arange(constraints.row_count), list(stated.row_products))
    )
    conflict = Conflict(constraints, integer, control)
    if (suspects := conflict.suspects()) is None:
        return None
    needed = conflict.reduced(suspects, np.arange(constraints.row_count))
    return Explanation(_names(constraints, needed), conflict.is_irreducible)


def of_scenarios(
    stated: StatedModel, split: int, scenarios: Array, control: Control, first: Array | None = None
) -> Explanation | None:
    """Return a conflict in the extensive form over some scenarios, if one is found.

    The first `split` variables are the first stage, which is fixed at `first` if that is given.
    """
    region, decisions = stated.program.region, len(stated.usual)
    is_decision = np.arange(region.size) < decisions
    constraints = region.with_named_bounds(is_decision)
    scenario_blocks = [_in_scenario(stated, constraints, scenario) for scenario in scenarios]
    rows = _side_by_side(scenario_blocks, split)
    integer = np.r_[stated.integer[:split], np.tile(stated.integer[split:], len(scenario_blocks))]
    if first is not None:
        origin = np.pad(first, (0, rows.size - split))
        rows = rows.substituted(origin, np.ones(rows.size)).columns(np.arange(split, rows.size))
        integer = integer[split:]
    scenario, owner = np.divmod(np.arange(rows.row_count), constraints.row_count)
    conflict = Conflict(rows, integer, control)
    if (suspects := conflict.suspects()) is None:
        return None
    is_suspect = np.isin(owner, owner[suspects])
    chosen = conflict.reduced(is_suspect & np.isin(scenario, scenario[suspects]), scenario)
    needed = conflict.reduced(is_suspect & np.isin(scenario, chosen), owner)
    return Explanation(_names(constraints, needed), conflict.is_irreducible, tuple(chosen.tolist()))


class BoundNames:
    """This names the bounds of second-stage variables, which may be rows in one variable."""

    def __init__(self, reading: TwoStageModel) -> None:
        self._reading = reading

    def of(self, at_lower: Indices, at_upper: Indices) -> list[str]:
        """Name the lower bounds of some declared variables, and the upper bounds of others."""
        sides = (at_lower, -1.0), (at_upper, 1.0)
        keys = [(int(self._columns[k]), side) for variables, side in sides for k in variables]
        return [self._rows.row_names[self._tightest[key]] for key in keys if key in self._tightest]

    @cached_property
    def _columns(self) -> Indices:
        return self._reading.problem.first.size + np.cumsum(self._reading.is_free) - 1

    @cached_property
    def _rows(self) -> Polyhedron:
        assert self._reading.stated is not None
        region = self._reading.stated.program.region
        rows = region.with_named_bounds(np.ones(region.size, bool)).inequalities()
        return rows.rows(arrays.row_sizes(rows.matrix) == 1).rows_scaled()

    @cached_property
    def _tightest(self) -> dict[tuple[int, float], int]:
        matrix, loosest_first = self._rows.matrix, np.argsort(-self._rows.row_upper, kind="stable")
        return {(int(matrix.indices[k]), np.sign(matrix.data[k])): k for k in loosest_first}


def _in_scenario(stated: StatedModel, constraints: Polyhedron, scenario: Array) -> Polyhedron:
    """Return the constraints over the decisions alone, with the parameters at a scenario."""
    decisions, (variable, parameter) = len(stated.usual), stated.program.factors.T
    of_products = arrays.selector(variable, decisions, scenario[parameter - decisions])
    origin = np.r_[np.zeros(decisions), scenario, np.zeros(len(variable))]
    moved, plain = constraints.substituted(origin, np.ones(constraints.size)), stated.program.plain
    matrix = arrays.net(moved.matrix[:, :decisions], moved.matrix[:, plain:] @ of_products)
    box = Polyhedron.box(constraints.lower[:decisions], constraints.upper[:decisions])
    return box.with_rows(matrix, moved.row_lower, moved.row_upper)


def _side_by_side(scenario_blocks: list[Polyhedron], shared: int) -> Polyhedron:
    height, own = scenario_blocks[0].row_count, scenario_blocks[0].size - shared
    blocks = [(block.matrix[:, :shared], k * height, 0) for k, block in enumerate(scenario_blocks)]
    blocks += [
        (block.matrix[:, shared:], k * height, shared + k * own)
        for k, block in enumerate(scenario_blocks)
    ]
    free = np.full(shared + len(scenario_blocks) * own, np.inf)
    matrix = arrays.from_blocks(blocks, (len(scenario_blocks) * height, len(free)))
    lower, upper = np.hstack([(block.row_lower, block.row_upper) for block in scenario_blocks])
    return Polyhedron.box(-free, free).with_rows(matrix, lower, upper)


def _names(constraints: Polyhedron, needed: Indices) -> tuple[str, ...]:
    return tuple(dict.fromkeys(constraints.row_names.take(needed)))
