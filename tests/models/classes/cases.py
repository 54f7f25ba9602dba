"""A random model of any class, in units of any magnitude, and what its answers must satisfy."""

import itertools
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

import pyomo_bilinear as pb

from . import sets
from .oracle import Problem

FEATURES = "one stage", "first products", "integer recourse", "recourse products", "costs", "all"


def random_problem(rng, feature, parameters):
    """Plants and a second stage cover demands; shortage is allowed on some rows, or on none."""
    split, later = int(rng.integers(2, 4)), 0 if feature == "one stage" else int(rng.integers(2, 5))
    size, count = split + later, int(rng.integers(2, 5))

    def sparse(density, *shape, low=0.3, high=2.0):
        return rng.uniform(low, high, shape) * (rng.random(shape) < density)

    rows, cost = (
        np.zeros((1 + parameters, count + 1, size + 1)),
        np.zeros((1 + parameters, size + 1)),
    )
    rows[0, :count, :size] = sparse(0.7, count, size, low=-0.4)
    rows[0, :count, -1] = -rng.uniform(2, 6, count)
    rows[0, count, :size] = np.r_[-sparse(1, split), sparse(0.8, later)]  # x gives y its capacity
    cost[0] = np.r_[rng.uniform(1, 3, split), rng.uniform(-1, 6, later), 5.0]
    if feature != "costs":
        rows[1:, :count, -1] = sparse(0.6, parameters, count, low=-2.5)
    cost[1:, -1] = sparse(0.3, parameters, low=-2)
    if feature in ("one stage", "first products", "all"):
        rows[1:, :, :split] = sparse(0.3, parameters, count + 1, split, low=-0.4, high=0.4)
        cost[1:, :split] = sparse(0.4, parameters, split, low=-1, high=1)
    if feature in ("recourse products", "all"):
        rows[1:, :, split:size] = sparse(0.2, parameters, count + 1, later, low=-0.4, high=0.4)
    if feature in ("recourse products", "costs", "all"):
        cost[1:, split:size] = sparse(0.8 if feature == "costs" else 0.3, parameters, later, low=-2)
    if feature == "costs" and rng.random() < 0.4:  # one parameter is a demand instead
        cost[1], rows[1, :count, -1] = 0.0, rng.uniform(-2, 2, count)

    low, high = np.r_[np.zeros(count), -np.inf], np.r_[np.full(count, np.inf), 3.0]
    if later and rng.random() < 0.3:
        high[0] = 0.0
    lower = np.where(rng.random(size) < 0.2, -rng.integers(1, 3, size), 0.0)
    upper = np.where(rng.random(size) < 0.6, rng.integers(4, 12, size), np.inf)
    integer = rng.random(size) < np.repeat([rng.choice([0, 0.5]), 0.0], [split, later])
    if feature in ("integer recourse", "all") or (feature == "costs" and rng.random() < 0.3):
        integer[split + rng.choice(later, later // 2, replace=False)] = True
    upper[integer] = np.minimum(upper[integer], 12)
    return Problem(rows, cost, low, high, lower, upper, integer, split)


class Case:
    def __init__(self, seed, feature=None, kind=None):
        rng = np.random.default_rng(seed)
        self.feature = feature or FEATURES[seed % len(FEATURES)]
        self.kind = kind or sets.KINDS[seed // len(FEATURES) % len(sets.KINDS)]
        self.set = self.kind(rng, pyo)
        count = self.set.inner.shape[1]
        self.problem = problem = random_problem(rng, self.feature, count)

        digits = rng.choice([0, 3])
        self.units = np.where(
            problem.integer, 1.0, 10 ** rng.uniform(-digits, digits, len(problem.lower))
        )
        self.row_units = 10 ** rng.uniform(-digits, digits, len(problem.low))
        self.cost_unit = rng.choice([1, -1]) * 10 ** rng.uniform(-digits / 2, 2 * digits)
        self.spread = 10 ** rng.uniform(-digits, digits, count)
        self.centre = self.spread * rng.choice([0, 1, 20], count)

    def __repr__(self):
        return f"{self.feature} over {self.kind.__name__}"

    def model(self):
        problem, model = self.problem, pyo.ConcreteModel()
        model.z = pyo.Var(range(len(self.units)))
        for k, variable in model.z.items():
            variable.bounds = problem.lower[k] * self.units[k], problem.upper[k] * self.units[k]
            variable.domain = pyo.Integers if problem.integer[k] else pyo.Reals
        start = self.centre + self.spread * self.set.inner[0]
        model.h = pyo.Var(range(len(start)), initialize=dict(enumerate(start.tolist())))
        h = [(model.h[k] - float(self.centre[k])) / float(self.spread[k]) for k in model.h]
        z = [*(model.z[k] / float(self.units[k]) for k in model.z), 1.0]

        def expression(table):
            return sum(float(table[k, j]) * [1.0, *h][k] * z[j] for k, j in np.argwhere(table))

        model.rows = pyo.ConstraintList()
        for i, unit in enumerate(self.row_units.tolist()):
            ends = [
                None if np.isinf(end) else unit * end for end in (problem.low[i], problem.high[i])
            ]
            body = unit * expression(problem.rows[:, i]) + 0 * model.z[0]
            model.rows.add(body == ends[0] if ends[0] == ends[1] else (ends[0], body, ends[1]))
        sense = pyo.minimize if self.cost_unit > 0 else pyo.maximize
        model.cost = pyo.Objective(
            expr=float(self.cost_unit) * expression(problem.cost), sense=sense
        )
        model.set = pyo.Block()
        model.set.rows = pyo.ConstraintList()
        self.set.write(model.set, h)
        later = list(model.z.values())[problem.split :]
        pb.declare_two_stage(
            model, second_stage_variables=later, uncertain_params=model.h, uncertainty_set=model.set
        )
        return model

    @property
    def is_sound(self):
        """A row that holds parameters alone would be taken for part of the set."""
        return bool(self.problem.rows[:, :, :-1].any(axis=(0, 2)).all())

    @cached_property
    def optimum_range(self):
        """Limits on the optimum, which meet where the oracle is exact."""
        problem, inner = self.problem, self.set.inner
        if problem.integer[problem.split :].any() and not self.set.is_discrete:
            inner = inner[:: 1 + len(inner) // 12]
        least = problem.optimum(inner[:, None])
        if self.set.is_discrete:
            return least, least
        if not problem.rigid.any():
            return least, problem.optimum(self.set.outer[:, None])
        cells = self.set.cells if len(self.set.cells) <= 8 else [self.set.outer]
        return least, problem.optimum(cells, adapts=~problem.rigid)

    @property
    def adapts(self):
        """The variables that an affine policy may move."""
        problem = self.problem
        return ~problem.integer[problem.split :] if self.set.is_discrete else ~problem.rigid

    def class_range(self, adapts, **options):
        sides = self.set.inner, self.set.outer
        return tuple(self.problem.optimum([side], adapts=adapts, **options) for side in sides)

    @property
    def has_affine_optimum(self):
        return np.isfinite([*self.class_range(self.adapts), self.optimum_range[0]]).all()

    def plan(self, model):
        return (
            np.array([model.z[k].value for k in model.z])[: self.problem.split].astype(float)
            / self.units[: self.problem.split]
        )

    def policy_cost(self, model, policy, scenarios):
        """The worst cost of the policy's own decisions; inf if they break anything."""
        split, given = self.problem.split, self.centre + self.spread * scenarios
        plan = np.nan_to_num(self.plan(model))
        points = [np.r_[plan, second / self.units[split:]] for second in policy(given)]
        costs = np.array(
            [self.problem.cost_of(*pair) for pair in zip(points, scenarios, strict=True)]
        )
        return costs.max() if np.allclose(policy.cost(given) / self.cost_unit, costs) else np.inf

    def faults(self, model, results):
        """Whatever in a solver's results contradicts the oracle."""
        report, (least, most) = results.report, self.optimum_range
        give = 1e-5 * max(1.0, abs(least) if np.isfinite(least) else 0.0)
        if report.status == "infeasible":
            return [] if most == np.inf else ["called infeasible"]
        if report.status == "unbounded":
            return [] if least == -np.inf else ["called unbounded"]
        bounds = np.array([report.bound, *(entry.bound for entry in report.history)])
        faults = (
            [f"a bound is over {most}"] if (bounds / self.cost_unit > most + give).any() else []
        )
        if report.objective is not None:
            guarantee = report.objective / self.cost_unit
            cost = self.policy_cost(model, results.policy, self.set.inner)
            faults += [f"the policy costs {cost}, over {guarantee}"] * int(cost > guarantee + give)
        return faults


def sound_case(seed, feature=None, kind=None, has_optimum=False):
    """The first case of that seed's class that is sound, and if asked has an affine policy."""
    step = len(FEATURES) * len(sets.KINDS)
    for case in (Case(later, feature, kind) for later in itertools.count(seed, step)):
        if case.is_sound and (not has_optimum or case.has_affine_optimum):
            return case
