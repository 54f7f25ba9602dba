"""This module says what a report must not leave unsaid under an order of time."""

from __future__ import annotations

import numpy as np

from ..errors import abridged
from ..modeling.reading.components import name_of
from ..modeling.reading.declaration import Declaration
from ..modeling.reading.two_stage_model import TwoStageModel
from ..modeling.results.report import Report
from ..robust.solutions import TwoStageSolution

_WIDE_GAP = 0.01  # relative, from which the quick solver explains it
_LEFT_OUT = (
    "depends_on does not name {}, so each of these sees every parameter, the future included. That "
    "is right only for a variable that keeps account, such as a stock or a cost."
)
_CONSTANT = (
    "{} is integer or multiplied by a parameter, so the rule holds it constant, like any other "
    "such variable. Over a table of scenarios, bilinear_exact lets them adapt."
)
_TOLD_APART = (
    "The first observations already tell all scenarios apart, so the later decisions in effect "
    "know "
    'the future. If the rows are samples, use bilinear_round with policy="affine".'
)
_GAP_OF_QUICK = (
    "The bound respects the order of time. bilinear_exact seeks a better rule and a larger tree of "
    "scenarios, which narrows the gap from both sides."
)
_GAP_OF_EXACT = (
    "The gap that is left lies between the best rule found and a tree of scenarios that bounds all "
    "policies. A freer policy may cost less, or a larger tree may prove more."
)
_FEWEST_TOLD_APART = 5  # scenarios; fewer may well be meant as a fan


def order_notes(
    reading: TwoStageModel, declaration: Declaration, solution: TwoStageSolution
) -> list[str]:
    problem, notes = reading.problem, []
    named = {id(each) for variables, _ in declaration.depends_on for each in variables}
    if left_out := [each for each in reading.second if id(each) not in named and not each.fixed]:
        components = dict.fromkeys(f"'{name_of(each, reading.root)}'" for each in left_out)
        notes.append(_LEFT_OUT.format(abridged(list(components))))
    if (tree := solution.tree) is None:
        held = problem.nonadjustable_in_any_rule & problem.sees_parameters
        return notes + [
            _CONSTANT.format(f"'{problem.recourse.names[k]}'") for k in np.flatnonzero(held)[:1]
        ]
    count, partly = (
        len(np.unique(tree.points, axis=0)),
        tree.seen[tree.seen.any(axis=1) & ~tree.seen.all(axis=1)],
    )
    if len(partly) and count >= _FEWEST_TOLD_APART:
        earliest = partly[np.argmin(partly.sum(axis=1))]
        notes += [_TOLD_APART] * (len(np.unique(tree.points[:, earliest], axis=0)) == count)
    return notes


def gap_under_order(report: Report, is_exact: bool) -> tuple[str, ...]:
    if report.status == "optimal" or not (is_exact or report.gap > _WIDE_GAP):
        return ()
    return (_GAP_OF_EXACT if is_exact else _GAP_OF_QUICK,)
