"""Over a list of scenarios, the whole tree is the exact problem, and a rule is one LP too."""

from __future__ import annotations

import numpy as np

from ...lp.arrays import Array, Mask, csr
from ...lp.program import Solution, Status
from ..distributions.measure import WorstExpectation
from ..heuristics.warm_start import METHOD as WARM_START
from ..interfaces import MasterSolution
from ..problem import TwoStageProblem
from ..solutions import DecisionRule, Outcomes, PiecewiseRule, TreeRule, TwoStageSolution
from ..state import State
from .piecewise import centre_of
from .tree import TreeFormulation, rule_on_scenarios, tree_relaxation

METHOD = "the scenario tree"
_RULE_METHOD = "a decision rule on the scenarios"
_TIME = 0.9  # of what is left, so that a MILP's last solution can still be checked


def listed_scenarios(problem: TwoStageProblem) -> Array | None:
    if isinstance(problem.risk, WorstExpectation):
        return problem.risk.samples
    points = None if problem.uncertainty.is_convex else problem.uncertainty.points
    nominal = problem.risk.cost_scenario
    if points is None or nominal is None:
        return points
    return np.r_[points[[np.argmin(np.abs(points - nominal).sum(axis=1))]], points]


def solve_tree(nodes: float, gives_policy: bool, state: State) -> None:
    """Solve the tree of all scenarios, with at most that many nodes of a MILP."""
    points = listed_scenarios(state.problem)
    assert points is not None
    tree, found = tree_relaxation(state.problem, list(points)), Solution(Status.UNFINISHED, -np.inf)
    state.tree_scenarios[:] = points
    with state.control.share(_TIME):
        found = state.solve_master(tree.target, nodes)
        if gives_policy and found.point is not None and found.status is not Status.UNBOUNDED:
            rule = TreeRule(points, tree.second_stages(found.point), _information(state.problem))
            _submit(state, tree, found.point, TwoStageSolution(found.point, tree=rule), METHOD)
        if found.status is Status.INFEASIBLE:
            state.extensive_form.pool[:] = points
        if found.status is not Status.UNBOUNDED:
            state.update_lower_bound(MasterSolution(found.status, found.bound))
        elif gives_policy:
            state.progress.declare("unbounded")


def fit_rule(policy: str, nodes: float, state: State) -> None:
    """Find the best static, affine or piecewise rule for a distribution's own scenarios."""
    problem, points = state.problem, listed_scenarios(state.problem)
    assert points is not None
    centre, seen = (
        centre_of(problem.uncertainty),
        _information(problem) & ~problem.integer_recourse[:, None],
    )
    changes = [np.maximum(sign * (points - centre), 0.0) for sign in (1, -1)]
    moves = {"static": [], "affine": [points], "piecewise": changes}[policy]
    features = np.concatenate([np.ones((len(points), 1)), *moves], axis=1)
    allowed = np.concatenate([np.ones((len(seen), 1), bool), *[seen] * len(moves)], axis=1)
    formulation = rule_on_scenarios(problem, list(points), features, allowed)
    found = state.solve_master(formulation.target, nodes, is_relaxation=False)
    if found.status is Status.UNBOUNDED:
        state.progress.declare("unbounded")
    elif found.status is Status.INFEASIBLE:
        state.infeasible_policies.add(policy)
    elif found.point is not None:
        table = np.zeros((len(seen), max(allowed.shape[1], 1 + points.shape[1])))
        table[:, : allowed.shape[1]][allowed] = found.point[
            formulation.target.columns["second_stage"]
        ]
        intercept, slopes = table[:, 0], csr(table[:, 1:])
        solution = TwoStageSolution(found.point, DecisionRule(intercept, slopes))
        if policy == "piecewise":
            solution = TwoStageSolution(
                found.point, piecewise=PiecewiseRule(centre, intercept, slopes)
            )
        _submit(state, formulation, found.point, solution, _RULE_METHOD)


def start_from(first: Array, rules: tuple[DecisionRule, ...], state: State) -> None:
    """Make an incumbent of any of a warm start's rules that meets a distribution's scenarios."""
    points = listed_scenarios(state.problem)
    assert points is not None
    for rule in rules:
        _submit_seconds(state, first, rule.at(points), TwoStageSolution(first, rule), WARM_START)
    state.refused_row = None


def _information(problem: TwoStageProblem) -> Mask:
    everything = np.ones((problem.recourse.size, problem.uncertainty.size), bool)
    return everything if problem.information is None else problem.information


def _submit(
    state: State, tree: TreeFormulation, point: Array, rule: TwoStageSolution, method: str
) -> None:
    first = point[: state.problem.first.size]
    _submit_seconds(state, first, tree.second_stages(point), rule, method)


def _submit_seconds(
    state: State, first: Array, seconds: Array, rule: TwoStageSolution, method: str
) -> None:
    problem, points, risk = state.problem, listed_scenarios(state.problem), state.problem.risk
    assert points is not None
    costs = problem.second_stage_costs(first, seconds, points)
    fixed, outcomes = float(problem.first_cost @ first + problem.constant), None
    worst = int(np.argmax(costs)) if risk.cost_scenario is None else 0
    value = fixed + costs[worst]
    if isinstance(risk, WorstExpectation):
        probabilities = risk.worst_probabilities(costs)
        value = fixed + risk.value(costs, probabilities)
        outcomes = Outcomes(points, probabilities, seconds, costs, value)
    state.submit(
        value, TwoStageSolution(first, rule.rule, outcomes, rule.piecewise, rule.tree), method
    )
    state.report(first, points[worst], None)
