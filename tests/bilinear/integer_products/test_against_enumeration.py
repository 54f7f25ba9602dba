"""Random models with integer factors and absolute values, against an LP for each of their cases."""

import itertools
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from ...helpers import exact, objective_value, quick
from ...models.products import all_binaries

SEEDS = range(4 * int(os.environ.get("EXAMPLES", "8")))


class Case:
    """Line k is [1, n] @ tables[k] @ [1, n, x] + weights[k] @ |inner @ [1, x]|, for integers n.

    The first line is maximized, and the others are at most 0, or equal to 0.
    """

    def __init__(self, seed, has_maxima=False):
        self.rng = rng = np.random.default_rng([seed, has_maxima])
        self.integers, self.reals, lines = rng.integers(1, 4), rng.integers(2, 5), 4
        self.low = rng.choice([0, 0, 0, -2, 3], self.integers)
        self.high = self.low + rng.choice([1, 1, 1, 2, 5], self.integers)
        self.lower = rng.choice([0, 0, -3, -np.inf], self.reals)
        self.upper = rng.choice([4, 9, np.inf], self.reals)
        shape = lines, 1 + self.integers, 1 + self.integers + self.reals
        self.tables = np.round(rng.normal(0, 2, shape), 1) * (rng.random(shape) < 0.4)
        self.tables[:, 0] = np.round(rng.normal(0, 2, (lines, shape[2])), 1)
        self.inner = np.round(rng.normal(0, 1, (2 * has_maxima, 1 + self.reals)), 1)
        self.weights = rng.choice([0, 0, 1.5, -2], (lines, len(self.inner)))
        self.is_equal = np.r_[False, rng.random(lines - 1) < 0.2]
        inside = self.lines(self.high, rng.uniform(0, 3, self.reals))
        self.tables[1:, 0, 0] -= (inside + ~self.is_equal * rng.uniform(-1, 4, lines))[1:]
        self.unit = rng.choice([1, -1e5, 1e-3])

    def lines(self, integers, reals, absolute=abs):
        left, right = [1, *integers], [1, *integers, *reals]
        sizes = [absolute(sum(row * [1, *reals])) for row in self.inner]
        return np.array([
            sum(table[i, j] * left[i] * right[j] for i, j in np.argwhere(table))
            + sum(weight * size for weight, size in zip(weights, sizes, strict=True) if weight)
            for table, weights in zip(self.tables, self.weights, strict=True)
        ])  # fmt: skip

    def optimum(self):
        best, levels = -np.inf, map(range, self.low, self.high + 1)
        signs = itertools.product((-1, 1), repeat=len(self.inner))
        for integers, sign in itertools.product(itertools.product(*levels), signs):
            left, signed = np.r_[1, integers], self.inner * np.array(sign)[:, None]
            full = left @ self.tables
            rows = np.c_[full[:, : len(left)] @ left, full[:, len(left) :]] + self.weights @ signed
            limits = np.r_[rows[1:], -rows[self.is_equal], -signed]
            arguments = (
                limits[:, 1:],
                -limits[:, 0] + 1e-12,
                None,
                None,
                np.c_[self.lower, self.upper],
            )
            if linprog(0 * rows[0, 1:], *arguments).success:
                found = linprog(-rows[0, 1:], *arguments)
                best = max(best, rows[0, 0] - found.fun if found.success else np.inf)
        return best

    def model(self, infinity=np.inf):
        model, rng = pyo.ConcreteModel(), np.random.default_rng(0)
        units, factors = (10.0 ** rng.integers(-2, 5, size) for size in (self.reals, 4))
        ends = np.clip([self.lower * units, self.upper * units], -infinity, infinity)
        model.n = pyo.Var(range(self.integers), domain=pyo.Integers)
        model.x = pyo.Var(range(self.reals), bounds=lambda _, k: tuple(ends[:, k]))
        for k, variable in model.n.items():
            variable.bounds = int(self.low[k]), int(self.high[k])
        reals = [model.x[k] / float(units[k]) for k in model.x]
        value, *rows = self.lines(list(model.n.values()), reals)
        model.rows = pyo.ConstraintList()
        for row, is_equal, factor in zip(rows, self.is_equal[1:], factors, strict=False):
            model.rows.add(factor * row == 0 if is_equal else factor * row <= 0)
        sense = pyo.maximize if self.unit > 0 else pyo.minimize
        model.value = pyo.Objective(expr=float(self.unit) * value, sense=sense)
        return model


def check(model, solver, optimum, unit=1.0):
    """`optimum` is that of the objective over `unit`, which is maximized."""
    report = solver(model).report
    if np.isinf(optimum):
        claim = "unbounded" if optimum > 0 else "infeasible"
        is_silent = solver is quick and optimum > 0 and np.isinf(report.bound)
        assert report.status == claim or is_silent
        return
    slack = 1e-5 * max(1.0, abs(optimum))
    assert objective_value(model) == pytest.approx(report.objective, abs=1e-3 * slack * abs(unit))
    assert report.objective / unit <= optimum + slack
    assert all(bound / unit >= optimum - slack for _, _, bound in report.history)
    if solver is exact:
        assert report.status == "optimal"
        assert report.objective / unit >= optimum - 20 * slack


@pytest.mark.parametrize("has_maxima", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.sweep
def test_integer_factors_in_rows(seed, has_maxima):
    case = Case(seed, has_maxima)
    optimum = case.optimum()
    check(case.model(), quick if seed % 4 == 0 else exact, optimum, case.unit)
    if np.isfinite(optimum) and seed % 2:
        check(case.model(infinity=1e12), exact, optimum, case.unit)


@pytest.mark.parametrize("seed", SEEDS[::4])
@pytest.mark.sweep
def test_quadratics_in_two_valued_integers(seed):
    rng, size = np.random.default_rng(seed), 15
    low = rng.choice([0, 0, 0, -1, 4], size) * (seed % 3 == 0)
    form = np.triu(rng.normal(0, 1, (size, size))) * 10.0 ** rng.uniform(0, 2, size)
    cost, weight = rng.normal(0, 30, size), rng.integers(1, 1 + 9 ** (seed % 8 // 4), size)
    capacity, unit = weight @ low + weight.sum() // rng.choice([1, 2]), rng.choice([1e4, -1e-2])
    points = low + all_binaries(size)
    points = points[points @ weight <= capacity]
    optimum = ((points @ form + cost) * points).sum(axis=1).max()
    for solver in (quick, exact):
        model = pyo.ConcreteModel()
        model.z = pyo.Var(
            range(size), domain=pyo.Integers, bounds=lambda _, k: (low[k], low[k] + 1)
        )
        z = np.array(list(model.z.values()))
        model.knapsack = pyo.Constraint(expr=weight @ z <= capacity)
        sense = pyo.maximize if unit > 0 else pyo.minimize
        model.value = pyo.Objective(expr=unit * (z @ form @ z + cost @ z), sense=sense)
        check(model, solver, optimum, unit)


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_integer_factors_beside_continuous_products(seed):
    """Switches open the columns of x, whose products with the box of y stay as they are."""
    rng, size = np.random.default_rng(seed), 3
    form, share = rng.normal(0, 3, (size, size)), rng.uniform(1, 3, size)
    fixed, mixed = rng.uniform(0, 4, size), rng.normal(0, 1, size)
    model = pyo.ConcreteModel()
    model.on = pyo.Var(range(size), domain=pyo.Binary)
    model.x, model.y = (pyo.Var(range(size), bounds=(0, most)) for most in (2e3, 1))
    on, x, y = (np.array(list(each.values())) for each in (model.on, model.x, model.y))
    model.met = pyo.Constraint(expr=share @ (on * x) >= 2e3)
    model.room = pyo.Constraint(expr=sum(x) <= 3e3)
    value = x @ form @ y / 1e3 + mixed @ (on * y) - fixed @ on - on[0] * x[1] / 1e3
    model.value = pyo.Objective(expr=value, sense=pyo.maximize)
    optimum = -np.inf
    for pick, corner in itertools.product(all_binaries(size), repeat=2):
        gain = form @ corner - pick[0] * np.eye(size)[1]
        found = linprog(-gain, [-share * pick, np.ones(size)], [-2, 3], bounds=(0, 2))
        if found.success:
            optimum = max(optimum, mixed @ (pick * corner) - fixed @ pick - found.fun)
    check(model, exact, optimum)
