"""Small random problems for the oracles, and their Pyomo models.

Data are small whole numbers, so that ties and degenerate vertices are common.
"""

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies

import pyomo_bilinear as pb

from .oracles import Bilinear, Side, TwoStage

seeds = strategies.integers(0, 2**31)
INF = np.inf


def _sparse(rng, shape, low, high, density=0.7):
    return rng.integers(low, high + 1, shape) * (rng.random(shape) < density) * 1.0


def _senses(rng, centre, equalities=0.15):
    """Sides around `centre`: at most, at least, ranged or equal."""
    count = len(centre)
    kind, equal = rng.integers(0, 3, count), rng.random(count) < equalities
    low = np.where(kind == 0, -INF, centre - rng.integers(0, 4, count))
    high = np.where(kind == 1, INF, centre + rng.integers(0, 4, count))
    return np.where(equal, centre, low), np.where(equal, centre, high)


def packing_side(rng, size):
    rows = int(rng.integers(1, 5))
    A = _sparse(rng, (rows, size), 1, 5)
    upper = np.where((rng.random(size) < 0.3) | ~A.any(axis=0), rng.integers(1, 4, size), INF)
    right = rng.integers(1, 9, rows) * (rng.random(rows) > 0.05) * 1.0
    return Side(A, np.full(rows, -INF), right, np.zeros(size), upper)


def packing_problem(seed, linear=False, shared=False):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 6))
    other = int(rng.integers(1, 5)) if shared else size
    M = _sparse(rng, (size, other), 1, 4) if shared else np.diag(rng.integers(1, 5, size) * 1.0)
    c, d = (_sparse(rng, n, 0, 3) * linear for n in (size, other))
    return Bilinear(packing_side(rng, size), packing_side(rng, other), M, c, d)


def general_side(rng, size, bounded=True):
    rows, inside = int(rng.integers(0, 5)), rng.integers(-2, 3, size) * 1.0
    A = _sparse(rng, (rows, size), -3, 3)
    lower, upper = inside - rng.integers(0, 4, size), inside + rng.integers(0, 4, size)
    if not bounded:
        upper[rng.random(size) < 0.6] = INF
    return Side(A, *_senses(rng, A @ inside + (rng.random(rows) < 0.03) * 9), lower, upper)


def general_problem(seed, bounded=True):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5, 2)
    x, y = general_side(rng, n, bounded), general_side(rng, m, bounded or rng.random() < 0.5)
    c, d = _sparse(rng, n, -5, 5), _sparse(rng, m, -5, 5)
    if not bounded:  # lean against the open ends, or nearly every problem would be unbounded
        c, d = c - 25 * np.isinf(x.upper), d - 25 * np.isinf(y.upper)
    return Bilinear(x, y, _sparse(rng, (n, m), -4, 4), c, d, float(rng.integers(-3, 4)))


def _limit(value):
    return float(value) if np.isfinite(value) else None


def _dot(coefficients, variables, anchor):
    return sum(
        (float(c) * v for c, v in zip(coefficients, variables, strict=True) if c), 0.0 * anchor
    )


def _add_rows(block, name, matrix, low, high, variables, factors):
    block.add_component(name, pyo.ConstraintList())
    for row, a, b, factor in zip(matrix, low, high, factors, strict=True):
        body = _dot(row * factor, variables, variables[0])
        relation = (
            body == float(a * factor) if a == b else (_limit(a * factor), body, _limit(b * factor))
        )
        block.component(name).add(relation)


def _add_variables(model, name, lower, upper, units):
    model.add_component(name, pyo.Var(range(len(lower))))
    for k, variable in model.component(name).items():
        variable.bounds = _limit(lower[k] / units[k]), _limit(upper[k] / units[k])
    return list(model.component(name).values())


class Scales:
    """Factors between 1e-8 and 1e8 for rows, variables and the objective; all 1 without a seed."""

    def __init__(self, seed=None):
        self._rng = None if seed is None else np.random.default_rng(seed)
        self.objective = float(self.draw(1)[0])

    def draw(self, count):
        return np.ones(count) if self._rng is None else 10 ** self._rng.uniform(-8, 8, count)


def bilinear_model(problem, scales=None, minimize=False):
    """The oracle's x is `scales.x` times the model's."""
    scales, model = scales or Scales(), pyo.ConcreteModel()
    scales.x, scales.y = scales.draw(len(problem.c)), scales.draw(len(problem.d))
    for name, side, units in (("x", problem.x, scales.x), ("y", problem.y, scales.y)):
        variables = _add_variables(model, name, side.lower, side.upper, units)
        _add_rows(
            model,
            f"{name}_rows",
            side.A * units,
            side.low,
            side.high,
            variables,
            scales.draw(len(side.A)),
        )
    x, y = list(model.x.values()), list(model.y.values())
    M = problem.M * np.outer(scales.x, scales.y)
    value = sum(float(M[i, j]) * x[i] * y[j] for i, j in np.argwhere(M).tolist())
    value += (
        _dot(problem.c * scales.x, x, x[0]) + _dot(problem.d * scales.y, y, y[0]) + problem.constant
    )
    factor = -scales.objective if minimize else scales.objective
    model.value = pyo.Objective(
        expr=factor * value, sense=pyo.minimize if minimize else pyo.maximize
    )
    return model


def values(variable):
    """The values of a Var; one that nothing uses is put within its bounds."""
    unused = [
        np.clip(0, -INF if v.lb is None else v.lb, INF if v.ub is None else v.ub)
        for v in variable.values()
    ]
    return np.array(
        [
            default if v.value is None else v.value
            for v, default in zip(variable.values(), unused, strict=True)
        ],
        float,
    )


def covering_problem(seed, nominal=True, signed=False):
    """The paper's class, with free recourse, certain rows, and rows that only x covers."""
    rng = np.random.default_rng(seed)
    rows, size, first = int(rng.integers(1, 5)), int(rng.integers(1, 4)), int(rng.integers(1, 4))
    A, B = _sparse(rng, (rows, first), -2 if signed else 1, 3), _sparse(rng, (rows, size), 1, 3)
    A[~B.any(axis=1), 0] = 1
    H = -np.diag(_sparse(rng, rows, 1, 3, 0.9))
    if nominal and rng.random() < 0.3:  # let rows share parameters
        H = H.sum(axis=1)[:, None] * np.eye(rows)[rng.integers(0, rows, rows)]
    low = _sparse(rng, rows, -1, 3) * nominal
    c, d = rng.integers(1, 5, first) * 1.0, _sparse(rng, size, 2, 8, 0.9)
    upper = np.where(nominal & (rng.random(first) < 0.3), 20.0, INF)
    bounds = (np.zeros(first), upper), (np.zeros(size), np.full(size, INF))
    integer = nominal & (rng.random(first) < 0.2)
    return TwoStage(
        A,
        B,
        H,
        low,
        np.full(rows, INF),
        c,
        d,
        np.zeros(rows),
        *bounds,
        integer,
        packing_side(rng, rows),
    )


def _random_set(rng, size):
    kind = rng.integers(0, 4)
    if kind == 0:
        return packing_side(rng, size)
    if kind == 1:  # one budget, whole or not
        return Side(
            np.ones((1, size)),
            np.array([-INF]),
            np.array([rng.choice([1, 1.5, 2])]),
            np.zeros(size),
            np.ones(size),
        )
    A = _sparse(rng, (int(rng.integers(0, 3)), size), -2, 2)
    return Side(
        A,
        *_senses(rng, np.zeros(len(A))),
        -rng.integers(0, 3, size) * 1.0,
        rng.integers(1, 3, size) * 1.0,
    )


def two_stage_problem(seed):
    """Any senses and signs; often incomplete, infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    rows, size, first, parameters = (int(n) for n in rng.integers(1, [5, 5, 4, 4]))
    A, B = _sparse(rng, (rows, first), -3, 3), _sparse(rng, (rows, size), -3, 3, 0.8)
    H, g = _sparse(rng, (rows, parameters), -2, 2, 0.6), _sparse(rng, parameters, -2, 2, 0.3)
    y_bounds = rng.choice([0, 0, -4, -INF], size), rng.choice([INF, INF, 6], size)
    x_bounds = rng.choice([0.0, -5.0], first), rng.choice([INF, 8.0], first)
    c, d = _sparse(rng, first, -1, 4), _sparse(rng, size, -1, 5, 0.9)
    integer = (rng.random(first) < 0.25) & np.isfinite(x_bounds[1])
    sides = _senses(rng, rng.integers(-2, 3, rows) * 1.0)
    return TwoStage(
        A, B, H, *sides, c, d, g, x_bounds, y_bounds, integer, _random_set(rng, parameters)
    )


def network_problem(seed):
    """Suppliers are sized first and shipments adapt; some routes are missing or capped."""
    rng = np.random.default_rng(seed)
    suppliers, customers = int(rng.integers(1, 4)), int(rng.integers(1, 5))
    open_routes = rng.random((suppliers, customers)) < rng.choice([0.6, 1.0])
    open_routes[rng.integers(0, suppliers, customers), np.arange(customers)] = True
    tails, heads = np.nonzero(open_routes)
    B = np.vstack([-np.eye(suppliers)[:, tails], np.eye(customers)[:, heads]])
    A = np.eye(suppliers + customers)[:, :suppliers]
    H = np.vstack([np.zeros((suppliers, customers)), -np.diag(rng.integers(1, 4, customers))])
    low = np.r_[np.zeros(suppliers), rng.integers(0, 9, customers)]
    high = np.where((np.arange(len(low)) >= suppliers) & (rng.random() < 0.3), low, INF)
    caps = np.where(rng.random(len(tails)) < rng.choice([0, 0, 0.4]), 6.0, INF)
    costs = (
        rng.integers(1, 6, suppliers) * 1.0,
        rng.integers(0, 9, len(tails)) * 1.0,
        np.zeros(customers),
    )
    bounds = (np.zeros(suppliers), np.full(suppliers, 25.0)), (np.zeros(len(tails)), caps)
    return TwoStage(
        A, B, H, low, high, *costs, *bounds, np.zeros(suppliers, bool), _random_set(rng, customers)
    )


def storage_problem(seed):
    """A store that loses a share each period, filled by a supply with a reserved capacity.

    Its balances are equalities, trade is a free variable, and there need be no slack.
    """
    rng = np.random.default_rng(seed)
    periods = int(rng.integers(2, 5))
    eye, none = np.eye(periods), np.zeros((periods, periods))
    carried = rng.choice([1.0, 0.9]) * np.eye(periods, k=-1) - eye
    B = np.block([[eye, carried, eye], [-eye, none, none], [none, none, eye]])
    A = np.vstack([none, eye, none])
    H = np.vstack([-np.diag(rng.integers(1, 4, periods)), none, none])
    demand, trade = rng.integers(2, 7, periods), rng.choice([0.0, 1.0, 3.0])
    low = np.r_[demand, np.zeros(periods), np.full(periods, -trade)]
    high = np.r_[demand, np.full(periods, INF), np.full(periods, trade)]
    d = np.r_[rng.integers(1, 6, periods), np.full(periods, 0.5), rng.integers(3, 9, periods)]
    y_bounds = np.repeat([0, 0, -INF], periods), np.repeat([INF, rng.integers(1, 6), INF], periods)
    x_bounds, integer = (np.zeros(periods), np.full(periods, 12.0)), rng.random(periods) < 0.3
    costs = rng.integers(1, 4, periods) * 1.0, d, np.zeros(periods)
    return TwoStage(
        A, B, H, low, high, *costs, x_bounds, y_bounds, integer, _random_set(rng, periods)
    )


def switched_problem(seed):
    """Binaries switch plants on; each may lose part of its capacity, and neighbours are coupled."""
    rng = np.random.default_rng(seed)
    plants = int(rng.integers(3, 6))
    eye, top = np.eye(plants), rng.integers(3, 9, plants) * 1.0
    steps = (eye - np.eye(plants, k=1))[:-1]
    B = np.vstack([-eye, -eye, eye, steps, np.ones(plants)])
    B = np.c_[B, np.arange(len(B)) == len(B) - 1]
    least = rng.choice([0, 0, 1], plants)
    A = np.vstack([np.diag(top), 0 * eye, -np.diag(least), 0 * steps, np.zeros(plants)])
    H = np.vstack([0 * eye, np.diag(least - top), 0 * eye, 0 * steps, np.zeros(plants)])
    ramp, none = rng.integers(2, 9, plants - 1), np.zeros(plants)
    low = np.r_[none, -top, none, -ramp, rng.integers(2, 9)]
    high = np.r_[np.full(3 * plants, INF), ramp, INF]
    costs = rng.integers(1, 12, plants) * 1.0, np.r_[rng.integers(1, 6, plants), 12.0], none
    y_bounds = np.zeros(plants + 1), np.r_[np.full(plants, INF), rng.choice([INF, INF, 1])]
    failures = Side(
        np.ones((1, plants)), np.array([-INF]), rng.choice([1, 1.5, 2], 1), none, none + 1
    )
    return TwoStage(A, B, H, low, high, *costs, (none, none + 1), y_bounds, none == 0, failures)


def two_stage_model(problem, scales=None, maximize=False, start=None):
    """A declared model whose set is a Block. The oracle's x is `scales.x` times the model's."""
    scales, model = scales or Scales(), pyo.ConcreteModel()
    scales.x = np.where(problem.integer, 1.0, scales.draw(len(problem.c)))
    scales.y, scales.h = scales.draw(len(problem.d)), scales.draw(len(problem.g))
    x = _add_variables(model, "x", *problem.x_bounds, scales.x)
    y = _add_variables(model, "y", *problem.y_bounds, scales.y)
    h = _add_variables(model, "h", problem.set.lower, problem.set.upper, scales.h)
    for k in np.flatnonzero(problem.integer):
        x[k].domain = pyo.Integers
    units, matrix = np.r_[scales.x, scales.y, scales.h], np.c_[problem.A, problem.B, problem.H]
    model.rows = pyo.Block()
    _add_rows(
        model.rows,
        "each",
        matrix * units,
        problem.low,
        problem.high,
        x + y + h,
        scales.draw(len(matrix)),
    )
    model.scenarios, shape = pyo.Block(), problem.set
    _add_rows(
        model.scenarios,
        "each",
        shape.A * scales.h,
        shape.low,
        shape.high,
        h,
        scales.draw(len(shape.A)),
    )
    start = shape.vertices()[0] if start is None else start
    for parameter, value in zip(h, start / scales.h, strict=True):
        parameter.fix(
            float(
                np.clip(
                    value,
                    -INF if parameter.lb is None else parameter.lb,
                    INF if parameter.ub is None else parameter.ub,
                )
            )
        )
    factor = -scales.objective if maximize else scales.objective
    cost = _dot(np.r_[problem.c, problem.d, problem.g] * units * factor, x + y + h, x[0])
    model.cost = pyo.Objective(expr=cost, sense=pyo.maximize if maximize else pyo.minimize)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=model.scenarios,
    )
    return model


def covering_bilinear(seed):
    """The paper's CDB, negated: minimize x y over two covering polyhedra."""
    rng = np.random.default_rng(seed)
    size, sides = int(rng.integers(1, 5)), []
    for _ in range(2):
        A = _sparse(rng, (3, size), 1, 4)
        A[:, 0] += ~A.any(axis=1)
        sides.append(
            Side(
                A, rng.integers(1, 5, 3) * 1.0, np.full(3, INF), np.zeros(size), np.full(size, INF)
            )
        )
    return Bilinear(*sides, -np.eye(size), np.zeros(size), np.zeros(size))


def choice_problem(seed):
    """x is made of two rows that each count two variables; y is any polytope."""
    rng = np.random.default_rng(seed)
    low, high = np.array([(1, INF), (-INF, 1), (1, 1)])[rng.integers(0, 3, 2)].T
    x = Side(np.kron(np.eye(2), np.ones(2)), low, high, np.zeros(4), np.ones(4))
    return Bilinear(
        x,
        packing_side(rng, 4),
        _sparse(rng, (4, 4), -9, 9),
        _sparse(rng, 4, -5, 5),
        _sparse(rng, 4, -5, 5),
    )
