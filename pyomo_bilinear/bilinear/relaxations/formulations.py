"""This module writes the paper's LP relaxations, each with its map back to a feasible point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import StructureError
from ...lp import arrays, ranges
from ...lp.arrays import Array
from ...lp.names import Names, named
from ...lp.normal import Infeasible
from ...lp.program import Builder, LinearProgram
from ...reformulation import Kind, Reformulation
from ...runtime.control import Control
from ..heuristics import rounding
from ..presolve.normal_form import NormalForm, normal_form
from ..presolve.packing_form import (
    NotPacking,
    PackingSide,
    PairedForm,
    is_paired,
    is_unbounded,
    packing_side,
    paired_form,
)
from ..problem import BilinearProblem, Pair
from . import rlt


class Relaxed(NamedTuple):
    """This is a point of an LP, with the failure probability and the generator for rounding it."""

    point: Array
    epsilon: float
    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class LinearRelaxation(Reformulation[LinearProgram, Relaxed, Pair]):
    """`primal` rounds the LP's solution to a feasible point, within this factor if there is one."""

    a_priori_factor: float | None = None


def no_point(_: Relaxed) -> Pair:
    """This is the map back of an LP without an optimum, which no solution can reach."""
    raise Infeasible


def _relaxation(
    name: str,
    program: LinearProgram,
    primal: Callable[[Relaxed], Pair],
    factor: float | None = None,
) -> LinearRelaxation:
    return LinearRelaxation(name, program, Kind.RELAXATION, primal, None, factor)


def lp_pdb(problem: BilinearProblem) -> LinearRelaxation:
    """Write LP-PDB, which needs a non-negative objective over packing polytopes."""
    sides = _packing_sides(problem, "bilinear.lp_pdb")
    if degenerate := _without_optimum("LP-PDB", problem, sides):
        return degenerate
    if not is_paired(problem):
        return _shared_lp_pdb(problem, *sides)
    form = paired_form(problem, *sides)
    relaxation = rounding.paired_relaxation(form.paired)
    x_extra, y_extra = form.names.take(relaxation.x_extra), form.names.take(relaxation.y_extra)
    builder = Builder(maximize=True)
    names = form.names + x_extra.suffixed(" (first alone)") + y_extra.suffixed(" (second alone)")
    builder.columns("omega", names, 0.0, 1.0, relaxation.cost)
    rows = (
        form.row_names[0] + form.row_names[1] + x_extra.suffixed(".ub1") + y_extra.suffixed(".ub2")
    )
    builder.rows("packing", rows, {"omega": relaxation.packing.matrix}, upper=1.0)
    primal = partial(_rounded, form, relaxation)
    factor = rounding.a_priori_factor(form.paired)
    return _relaxation("LP-PDB", builder.build(problem.constant), primal, factor)


def _rounded(form: PairedForm, relaxation: rounding.PairedRelaxation, relaxed: Relaxed) -> Pair:
    levels = relaxation.levels(relaxed.point)
    return form.restored(rounding.round_randomly(form.paired, levels, relaxed.epsilon, relaxed.rng))


def _shared_lp_pdb(problem: BilinearProblem, x: PackingSide, y: PackingSide) -> LinearRelaxation:
    """Write LP-PDB for a problem in which a variable is in several products.

    One omega a product would count a shared variable's load twice and cut off the optimum. So
    omega_i stands for x_i w_i / gamma_i, with w = M y + c and gamma_i the largest w_i.
    """
    units = [np.where(np.isinf(side.reach), 0.0, side.reach) for side in (x, y)]
    products = arrays.scaled(problem.products, *units)
    x_cost, y_cost = problem.x_cost * units[0], problem.y_cost * units[1]
    scaled = BilinearProblem(x.unit.region, y.unit.region, products, x_cost, y_cost)
    gamma = ranges.support(y.unit.region, products, Control()) + x_cost
    inverse = arrays.reciprocal(gamma, 0.0)
    builder = Builder(maximize=True)
    builder.columns("omega", problem.x.names, 0.0, 1.0, gamma)
    builder.columns("y", problem.y.names, 0.0, 1.0, y_cost)
    builder.rows("packing", x.row_names, {"omega": x.unit.matrix}, upper=1.0)
    builder.rows("y_rows", y.row_names, {"y": y.unit.matrix}, upper=1.0)
    share = {"omega": arrays.identity(len(gamma)), "y": arrays.scaled(products, -inverse)}
    builder.rows("share", problem.x.names, share, upper=x_cost * inverse)
    primal = partial(_rounded_with_response, scaled, x, y, units)
    return _relaxation("LP-PDB", builder.build(problem.constant), primal)


def _rounded_with_response(
    scaled: BilinearProblem, x: PackingSide, y: PackingSide, units: list[Array], relaxed: Relaxed
) -> Pair:
    solution, epsilon, rng = relaxed
    omega, relaxed_y = np.split(solution, [x.unit.size])
    trials = range(rounding.trial_count(epsilon))
    drawn = (rounding.shrunk_to_fit(x.unit, rng.random(len(omega)) < omega) for _ in trials)
    best = max(drawn, key=lambda point: scaled.value(point, relaxed_y))
    response = y.unit.maximize(scaled.swapped.gradient(best), Control()).point
    return best * units[0], response * units[1]


def rlt_pdb(problem: BilinearProblem, max_nonzeros: float) -> LinearRelaxation:
    """Write RLT-PDB, which multiplies each side's rows by the other side's variables."""
    sides = _packing_sides(problem, "bilinear.rlt_pdb")
    return _without_optimum("RLT-PDB", problem, sides) or _rlt(
        "RLT-PDB", problem, max_nonzeros, True
    )


def rlt_level1(problem: BilinearProblem, max_nonzeros: float) -> LinearRelaxation:
    """Write FL-RLT, the first-level RLT relaxation of any disjoint bilinear program."""
    return _rlt("FL-RLT", problem, max_nonzeros, False)


def _rlt(
    name: str, problem: BilinearProblem, max_nonzeros: float, reduced: bool
) -> LinearRelaxation:
    rlt.check_level_one_size(problem, name, max_nonzeros, reduced)
    try:
        form = normal_form(problem, Control())
    except Infeasible:
        return _infeasible(name, problem)
    return _relaxation(name, rlt.level_one(form.problem, reduced), partial(_own_point, form))


def _own_point(form: NormalForm, relaxed: Relaxed) -> Pair:
    solution = relaxed.point
    x, y = form.problem.x, form.problem.y
    return form.restored((x.clip(solution[: x.size]), y.clip(solution[x.size : x.size + y.size])))


def _packing_sides(problem: BilinearProblem, method: str) -> tuple[PackingSide, PackingSide]:
    alternative = "Use bilinear.rlt_level1 or the bilinear_round solver."
    try:
        sides = packing_side(problem.x), packing_side(problem.y)
    except NotPacking as reason:
        raise StructureError(
            f"{reason}, so its side is not a packing polytope, which {method} needs. {alternative}"
        ) from None
    products, x, y = problem.products, problem.x.names, problem.y.names
    rows = arrays.entry_rows(products)
    terms = Names(products.nnz, lambda k: f"{x[rows[k]]} * {y[products.indices[k]]}") + x + y
    losing = np.r_[products.data, problem.x_cost, problem.y_cost] < 0
    if losing.any():
        raise StructureError(
            f"The objective's term in {terms[np.argmax(losing)]} works against its sense, but "
            f"{method} needs to maximize non-negative terms. {alternative}"
        )
    return sides


def _without_optimum(
    name: str, problem: BilinearProblem, sides: tuple[PackingSide, PackingSide]
) -> LinearRelaxation | None:
    if sides[0].empty or sides[1].empty:
        return _infeasible(name, problem)
    if not is_unbounded(problem, *sides):
        return None
    builder = Builder(maximize=True)
    builder.columns("omega", named("unbounded product"), cost=1.0)
    return _relaxation(name, builder.build(), no_point)


def _infeasible(name: str, problem: BilinearProblem) -> LinearRelaxation:
    """Write the model's own rows, which have no solution, so that an LP solver says so."""
    builder = Builder(maximize=True)
    for group, side in (("x", problem.x), ("y", problem.y)):
        builder.polyhedron(group, side, 0.0)
    return _relaxation(name, builder.build(), no_point)
