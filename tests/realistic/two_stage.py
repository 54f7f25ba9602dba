"""Two-stage planning models, and their optima from an LP for each choice of the binaries."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

import pyomo_bilinear as pb

from ..generators import two_stage_model, values
from ..oracles import Side, TwoStage
from .numbers import spread, typed

INF = np.inf


class _Draft:
    """Variables by stage and rows as dictionaries. Quantities are near `scale`."""

    def __init__(self, rng):
        self.rng, self.scale = rng, float(spread(rng, (), 0.01, 1e4))
        self.big = max(float(rng.choice([1e2, 1e4, 1e6, 1e7, 1e8])), 50 * self.scale)
        self.columns, self.rows, self.parameters = [], [], 0

    def variable(self, stage, cost=0.0, lower=0.0, upper=INF, binary=False):
        if upper == INF and self.rng.random() < 0.1:
            upper = float(self.rng.choice([1e6, 1e9]))
        self.columns.append((stage, float(cost), lower, upper, binary))
        return len(self.columns) - 1

    def price(self, low=0.01, high=100.0):
        return spread(self.rng, (), low, high)

    def switch(self, variable, may_mirror=True):
        """A binary that opens the variable, or sometimes one that shuts it for a reward."""
        cost = self.price(1, 1e4) * max(self.scale, 1)
        if may_mirror and self.rng.random() < 0.25:
            off = self.variable(1, -cost, upper=1.0, binary=True)
            self.row({variable: -1, off: -self.big}, -self.big)
            return off
        on = self.variable(1, cost, upper=1.0, binary=True)
        self.row({variable: -1, on: self.big}, 0)
        return on

    def slack(self, chance):
        """A penalized way to meet a row, as its terms."""
        return {self.variable(2, self.price(1e3, 1e6)): 1} if self.rng.random() < chance else {}

    def quantity(self, low=0.2, high=1.0):
        return float(typed(self.scale * self.rng.uniform(low, high)))

    def row(self, terms, low, high=INF):
        self.rows.append((terms, low, high))

    def demand(self, terms, equal=False):
        nominal = self.quantity()
        if self.parameters < 4:
            self.parameters += 1
            terms = terms | {self.variable(3): -float(typed(nominal * self.price(0.005, 0.6)))}
        self.row(terms, nominal, nominal if equal else INF)

    def problem(self):
        stage, cost, lower, upper, binary = (
            np.array(part) for part in zip(*self.columns, strict=True)
        )
        matrix = np.zeros((len(self.rows), len(stage)))
        for row, (terms, _, _) in zip(matrix, self.rows, strict=True):
            row[list(terms)] = list(terms.values())
        low, high = np.array([row[1:] for row in self.rows], float).T
        x, y, h = (stage == k for k in (1, 2, 3))
        parts = [matrix[:, chosen] for chosen in (x, y, h)]
        bounds = (lower[x], upper[x]), (lower[y], upper[y])
        return TwoStage(
            *parts,
            low,
            high,
            cost[x],
            cost[y],
            cost[h],
            *bounds,
            binary[x],
            _set(self.rng, h.sum()),
        )


def _set(rng, size):
    """A whole or a fractional budget, a knapsack with a twin, or a flat slice."""
    ones, kind = np.ones(size), rng.integers(4)
    budget = rng.choice([1.0, 1.5, 2.0])
    A, low, high = [
        ([ones], [-INF], [budget]),
        ([ones, rng.integers(1, 5, size)], [-INF, -INF], [budget, 4.0]),
        ([ones, 2 * ones, -ones], [-INF] * 3, [budget, 2 * budget, -budget]),
        ([ones, np.r_[1, -1, 0 * ones[2:]]], [0.5, -0.25], [budget, 0.25]),
    ][kind]
    return Side(np.array(A, float), np.array(low), np.array(high), 0 * ones, ones)


def _location(draft):
    rng = draft.rng
    sites, customers, complete = rng.integers(2, 5), rng.integers(2, 4), rng.choice([0, 1])
    ship = [[draft.variable(2, draft.price()) for _ in range(customers)] for _ in range(sites)]
    for routes in ship:
        size = draft.variable(1, draft.price() * (rng.random() < 0.8))
        draft.switch(size)
        draft.row({size: 1} | dict.fromkeys(routes, -1), 0)
    for routes in zip(*ship, strict=True):
        draft.demand(dict.fromkeys(routes, 1) | draft.slack(complete))


def _storage(draft):
    rng = draft.rng
    stage, kept, complete = rng.integers(1, 3), rng.choice([1, 0.999, 0.9]), rng.choice([0, 1])
    carried = {}
    for period in range(rng.integers(3, 6)):
        make = draft.variable(stage, draft.price())
        stock = draft.variable(
            2, draft.price(0.01, 1), upper=rng.choice([INF, draft.quantity(0.2, 2)])
        )
        if rng.random() < 0.8 or (period, len(draft.rows)) == (2, 2):
            draft.switch(make)
        draft.demand({make: 1, stock: -1} | carried | draft.slack(complete), equal=True)
        carried = {stock: kept}


def _lossy_network(draft):
    rng = draft.rng
    nodes, complete = rng.integers(3, 6), rng.choice([0, 0.5, 1])
    balances = [
        {draft.variable(1, draft.price(1, 1e3), upper=draft.quantity(0, 4)): 1}
        for _ in range(nodes)
    ]
    for arc in range(rng.integers(5, 9)):
        tail, head = rng.choice(nodes, 2, replace=False)
        flow = draft.variable(2, draft.price() * rng.choice([1, -1], p=[0.97, 0.03]))
        balances[tail][flow], balances[head][flow] = -1, float(typed(rng.uniform(0.8, 1)))
        if arc < 3:
            draft.switch(flow)
    for terms in balances:
        draft.demand(terms | draft.slack(complete))


def _power_flow(draft):
    rng = draft.rng
    buses, complete = rng.integers(3, 5), rng.choice([0, 1])
    angles = [None, *(draft.variable(2, lower=-INF) for _ in range(buses - 1))]
    balances = [{} for _ in range(buses)]
    for a in range(buses):
        b, susceptance = (a + 1) % buses, float(spread(rng, (), 10, 1e4))
        flow = {
            k: v for k, v in ((angles[a], susceptance), (angles[b], -susceptance)) if k is not None
        }
        draft.row(flow, -(limit := draft.quantity(0.3, 3)), limit)
        for angle, rate in flow.items():
            balances[a][angle] = balances[a].get(angle, 0) - rate
            balances[b][angle] = balances[b].get(angle, 0) + rate
    for terms in balances:
        power = draft.variable(2, draft.price(1, 300), upper=draft.quantity(0.5, 3))
        draft.row({power: 1, draft.switch(power, False): -draft.quantity(0, 0.3)}, 0)
        draft.demand(terms | {power: 1} | draft.slack(complete), equal=True)


def _general(draft):
    rng, covering = draft.rng, draft.rng.random() < 0.5
    signs = [1] if covering else [1] * 12 + [-1]
    variables = [
        draft.variable(stage, draft.price(0.01, 1e6) * rng.choice(signs))
        for stage in (1, 2)
        for _ in range(rng.integers(5, 13))
    ]
    for _ in range(rng.integers(3, 7)):
        chosen = rng.choice(variables, rng.integers(2, 7), replace=False).tolist()
        terms = {k: draft.price() * (1 if covering else rng.choice([1, 1, -1])) for k in chosen}
        draft.demand(terms, equal=not covering and rng.random() < 0.3)


FAMILIES = _location, _storage, _lossy_network, _power_flow, _general


def _respelled(problem, rng):
    """The same problem in other parameters r, with h = to_h @ r; some of r may be auxiliary.

    Returns the problem, `to_h`, and the number of true parameters.
    """
    side, size, kind = problem.set, len(problem.g), rng.integers(6)
    eye, wide = np.eye(size), rng.choice([1e3, 1e6, 1e7])
    A, low, high = (
        np.vstack([side.A, eye]),
        np.r_[side.low, side.lower],
        np.r_[side.high, side.upper],
    )
    if kind == 0:  # meter readings, of which only the steps matter
        to_h = np.eye(size, size + 1, k=1) - np.eye(size, size + 1)
        new = Side(A @ to_h, low, high, np.zeros(size + 1), np.full(size + 1, wide))
        return replace(problem, H=problem.H @ to_h, g=problem.g @ to_h, set=new), to_h, size + 1
    if kind == 1:  # auxiliaries with idle bounds, which carry the rows
        to_h, none = np.c_[eye, 0 * eye], np.zeros(size)
        rows = np.block([[0 * A, A], [eye, -eye]])
        bounds = np.r_[side.lower, none - wide], np.r_[side.upper, none + wide]
        new = Side(rows, np.r_[low, none], np.r_[high, none], *bounds)
        return replace(problem, H=problem.H @ to_h, g=problem.g @ to_h, set=new), to_h, size
    return problem, eye, size


def _least(cost, matrix, low, high, bounds):
    sided = np.vstack([-matrix[np.isfinite(low)], matrix[np.isfinite(high)]])
    right = np.r_[-low[np.isfinite(low)], high[np.isfinite(high)]]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for presolve in (False, True):
        options = tight | {"presolve": presolve}
        found = linprog(cost, sided, right, bounds=np.transpose(bounds), options=options)
        if found.status == 2 and cost.any():  # HiGHS calls some unbounded LPs infeasible
            return INF if _least(0 * cost, matrix, low, high, bounds) == INF else -INF
        if found.status in (0, 2, 3):
            return {0: found.fun, 2: INF, 3: -INF}[found.status]
    return math.nan


class Case:
    def __init__(self, seed):
        rng = np.random.default_rng([seed, 12])
        draft = _Draft(rng)
        FAMILIES[rng.integers(len(FAMILIES))](draft)
        self.problem, self._scale = draft.problem(), draft.scale
        self._vertices = self.problem.set.vertices()
        self._written, self._to_h, self._parameters = _respelled(self.problem, rng)
        binaries = itertools.product((0.0, 1.0), repeat=int(self.problem.integer.sum()))
        self.optimum = float(
            np.min([self._best(self.problem.integer, np.array(z)) for z in binaries])
        )
        self.tolerance = 1e-5 * abs(self.optimum) + 1e-7 if math.isfinite(self.optimum) else 0.0
        self.sign = -1.0

    def _best(self, fixed, levels, give=0.0):
        """One LP over all vertices, in units of the scale, with some of the first stage fixed."""
        problem, V, scale = self.problem, self._vertices, self._scale
        shift, held = V @ problem.H.T, problem.A[:, fixed] @ levels
        copies, free = np.eye(len(V)), problem.A[:, ~fixed]
        matrix = np.block([
            [np.tile(free, (len(V), 1)), np.kron(copies, problem.B), np.zeros((shift.size, 1))],
            [np.zeros((len(V), free.shape[1])), np.kron(copies, -problem.d), np.ones((len(V), 1))],
        ])  # fmt: skip
        low = np.r_[(problem.low - held - shift).ravel() / scale - give, np.zeros(len(V))]
        high = np.r_[(problem.high - held - shift).ravel() / scale + give, np.full(len(V), INF)]
        ends = zip(problem.x_bounds, problem.y_bounds, (-INF, INF), strict=True)
        bounds = [np.r_[x[~fixed], np.tile(y, len(V)), top] / scale for x, y, top in ends]
        cost = np.r_[problem.c[~fixed], np.zeros(len(V) * len(problem.d)), 1.0]
        return problem.c[fixed] @ levels + scale * _least(cost, matrix, low, high, bounds)

    def model(self):
        written = self._written
        model = two_stage_model(written, start=np.zeros(len(written.g)))
        model.h.unfix()
        parameters = [model.h[k] for k in range(self._parameters)]
        pb.declare_two_stage(
            model,
            second_stage_variables=model.y,
            uncertain_params=parameters,
            uncertainty_set=model.scenarios,
        )
        return model

    def fault_of_answer(self, model, results):
        problem, plan = self.problem, values(model.x)
        if (plan[problem.integer] % 1).any():
            return "the plan is fractional"
        everything = np.ones(len(plan), bool)
        worst = self._best(everything, plan)
        if not worst < INF:
            worst = self._best(everything, plan, give=1e-6)
        if worst > results.report.objective + self.tolerance + 1e-5 * abs(results.report.objective):
            return f"the plan's worst cost is {worst}"
        return (
            self._fault_of_rule(plan, results)
            if isinstance(results.policy, pb.AffinePolicy)
            else None
        )

    def _fault_of_rule(self, plan, results):
        problem, policy, scenarios = self.problem, results.policy, self._vertices
        if self._parameters > len(problem.g):
            readings, top = (
                np.cumsum(np.pad(scenarios, ((0, 0), (1, 0))), axis=1),
                self._written.set.upper[0],
            )
            scenarios = np.vstack([readings, readings - readings[:, -1:] + top])
        y = policy.intercept + scenarios @ policy.slopes.toarray().T
        h = scenarios @ self._to_h[:, : self._parameters].T
        activity = problem.A @ plan + y @ problem.B.T + h @ problem.H.T
        give = 1e-6 * (self._scale + np.abs(y) @ np.abs(problem.B.T))
        if (activity < problem.low - give).any() or (activity > problem.high + give).any():
            return "the rule breaks a row"
        give = 1e-6 * self._scale
        if (y < problem.y_bounds[0] - give).any() or (y > problem.y_bounds[1] + give).any():
            return "the rule breaks a bound"
        worst, promised = problem.c @ plan + (y @ problem.d).max(), results.report.objective
        return "the rule costs more" if worst > promised + 1e-5 * abs(promised) + 1e-7 else None
