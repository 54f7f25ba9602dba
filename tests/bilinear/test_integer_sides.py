"""Integer variables under any rows, against the vertices that each choice of them leaves."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..helpers import close, exact, objective_value, quick, transformed
from ..oracles import Bilinear, Side

# For each side: its integers, and its continuous variables.
SHAPES = (3, 0, 0, 3), (3, 0, 3, 0), (2, 2, 0, 3), (2, 1, 1, 2), (0, 3, 2, 1)


def random_side(rng, integers, reals, is_open):
    size = integers + reals
    lower = -1.0 * rng.integers(0, 2, size)
    upper = lower + rng.choice([1, 1, 2, 5], size)
    upper[integers:] = np.where(rng.random(reals) < 0.5 * is_open, np.inf, upper[integers:])
    matrix = np.round(rng.uniform(-1, 3, (2, size)), 1)
    middle = matrix @ (lower + rng.random(size))
    low = np.where(rng.random(2) < 0.3, middle - rng.uniform(0, 2, 2), -np.inf)
    return Side(matrix, low, middle + rng.uniform(0, 2, 2), lower, upper)


def slices(side, integers):
    levels = (range(int(side.lower[k]), int(side.upper[k]) + 1) for k in range(integers))
    for choice in itertools.product(*levels):
        ends = (np.r_[choice, end[integers:]] for end in (side.lower, side.upper))
        yield replace(side, lower=next(ends), upper=next(ends))


class Case:
    def __init__(self, seed):
        rng, self.shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
        x, y = (random_side(rng, *self.shape[k : k + 2], seed % 3 == 0) for k in (0, 2))
        sizes = len(x.lower), len(y.lower)
        terms = (np.round(rng.normal(0, 3, size), 1) for size in (sizes, *sizes))
        self.problem = Bilinear(x, y, *terms)
        self.unit, self.scales = rng.choice([1, -1e4, 1e-3]), 10.0 ** rng.integers(-3, 4, 2)

    def optimum(self):
        problem, points, rays = self.problem, [], []
        for side, integers in ((problem.x, self.shape[0]), (problem.y, self.shape[2])):
            points.append(np.vstack([part.vertices() for part in slices(side, integers)]))
            rays.append(side.rays())
        (X, Y), (R, S), M = points, rays, problem.M
        if len(X) == 0 or len(Y) == 0:
            return -np.inf
        slopes = R @ (M @ Y.T + problem.c[:, None]), (X @ M + problem.d) @ S.T, R @ M @ S.T
        if max(slope.max() for slope in slopes) > 1e-9:
            return np.inf
        return (X @ M @ Y.T + (X @ problem.c)[:, None] + Y @ problem.d).max()

    def model(self):
        model, problem, values = pyo.ConcreteModel(), self.problem, []
        model.rows = pyo.ConstraintList()
        sides = zip("xy", (problem.x, problem.y), self.shape[::2], self.scales, strict=True)
        for name, side, integers, scale in sides:
            model.add_component(name, variables := pyo.Var(range(len(side.lower))))
            units = np.where(np.arange(len(side.lower)) < integers, 1.0, scale)
            for k, variable in variables.items():
                variable.bounds = side.lower[k] * units[k], side.upper[k] * units[k]
                variable.domain = pyo.Integers if k < integers else pyo.Reals
            values.append(np.array([variables[k] / float(units[k]) for k in variables]))
            for row, low, high in zip(side.A, side.low, side.high, strict=True):
                model.rows.add((low, sum(row * values[-1]) + 0 * variables[0], high))
        sense = pyo.maximize if self.unit > 0 else pyo.minimize
        model.value = pyo.Objective(expr=float(self.unit) * problem.value(*values), sense=sense)
        return model

    def faults(self, solver):
        model, optimum = self.model(), self.optimum()
        report = solver(model).report
        if np.isinf(optimum):
            expected = "unbounded" if optimum > 0 else "infeasible"
            return [report.status] * (report.status != expected)
        give, faults = 1e-6 * (1 + abs(optimum)), []
        faults += ["bound"] * bool(report.bound / self.unit < optimum - give)
        faults += ["open"] * (solver is exact and report.status != "optimal")
        faults += ["value"] * bool(report.objective / self.unit > optimum + give)
        faults += ["loaded"] * (objective_value(model) != close(report.objective))
        whole = [model.x[k].value for k in range(self.shape[0])]
        whole += [model.y[k].value for k in range(self.shape[2])]
        return faults + ["fractional"] * (whole != np.round(whole).tolist())


@pytest.mark.parametrize("seed", [*range(30), 149, 269])
def test_against_enumeration(seed):
    assert Case(seed).faults(quick if seed % 4 == 3 else exact) == []


def test_a_relaxation_is_pulled_back_to_whole_numbers():
    case = Case(1)
    model = case.model()
    report = pb.pull_back(transformed("bilinear.rlt_level1", model), into=model)
    assert report.objective / case.unit <= case.optimum() + 1e-6 <= report.bound / case.unit + 2e-6
    assert all(variable.value == round(variable.value) for variable in model.x.values())


def test_no_whole_point_in_a_feasible_relaxation():
    model = pb.instances.bilinear_family(3)
    model.z = pyo.Var([0, 1], domain=pyo.Binary)
    model.odd = pyo.Constraint(expr=2 * model.z[0] + 3 * model.z[1] == 4)
    assert exact(model).report.status == "infeasible"
