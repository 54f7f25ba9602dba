"""Sets with big Ms, with rounding residue, and with cones that barely meet."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.modeling.reading.declaration import required_declaration
from pyomo_bilinear.modeling.reading.two_stage_model import read_two_stage

from ...helpers import close, exact, quick


def covering(size):
    """A reserve must cover the sum of the parameters, so its optimum is their largest sum."""
    model = pyo.ConcreteModel()
    model.h, model.reserve = pyo.Var(range(size)), pyo.Var()
    model.covers = pyo.Constraint(expr=model.reserve >= sum(model.h.values()))
    model.cost = pyo.Objective(expr=model.reserve)
    model.set = pyo.Block()
    model.set.rows = pyo.ConstraintList()
    return model, {"uncertain_params": model.h, "uncertainty_set": model.set}


# Each gives rows under which h is at most `top` if `on` is 1, and at most 0 if it is 0.
SPELLINGS = {
    "plain": lambda h, on, t, big, top: [h <= top, h <= big * on],
    "two-sided": lambda h, on, t, big, top: [h <= top, (-2 * big, h - big * on, 0)],
    "by cases": lambda h, on, t, big, top: [h <= top + big * (1 - on), h <= big * on],
    "ranged cases": lambda h, on, t, big, top: [
        h <= top + big * (1 - on),
        (-3 * big, h - big * on, 0),
    ],
    "at its bound": lambda h, on, t, big, top: [h <= top, h >= top - big * (1 - on), h <= big * on],
    "passed on": lambda h, on, t, big, top: [h <= top, h <= t, t <= big * on],
    "continuous": lambda h, on, t, big, top: [h <= top, h <= big * t, t <= on],
    "copied": lambda h, on, t, big, top: [h <= top, h <= big * t, t == on],
}


@pytest.mark.parametrize(("big", "top"), [(1e6, 0.003), (1e15, 70.1)])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_big_m_opens_nothing_that_its_switch_closes(spelling, big, top):
    model, declaration = covering(3)
    block = model.set
    block.z, block.t = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3), bounds=(0, None))
    on = [block.z[0], 1 - block.z[1], block.z[2]]
    block.rows.add(3 * on[0] + 4 * on[1] + 5 * on[2] <= 6)
    for k, h in model.h.items():
        for row in [h >= 0, *SPELLINGS[spelling](h, on[k], block.t[k], big, top)]:
            block.rows.add(row)
    model.reserve.setub(1.5 * top)
    report = exact(model, **declaration).report
    assert report.status == "optimal"
    assert [report.objective, report.bound] == pytest.approx([top, top], rel=1e-6)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_big_m_on_general_integers_with_ranges_that_only_rows_imply(domain):
    model, declaration = covering(2)
    block, (a, b) = model.set, model.h.values()
    a.domain, block.n = domain, pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    for row in ((-8, a + b, 8), (-6, a - b, 6), 2 * block.n[0] + 3 * block.n[1] <= 4):
        block.rows.add(row)
    block.rows.add(a <= 1e10 * block.n[0])
    block.rows.add(b <= 1e10 * block.n[1])
    assert exact(model, **declaration).report.objective == close(6)
    model.reserve.value = 6.5
    assert pb.worst_case(model, **declaration).status == "optimal"


def test_two_discs_that_just_miss_are_empty_and_two_that_just_meet_are_not():
    def solved(gap):
        model, declaration = covering(2)
        a, b = model.h.values()
        model.set.rows.add(a**2 + b**2 <= 9)
        model.set.rows.add(a**2 + (b - 6 - gap) ** 2 <= 9)
        return exact(model, **declaration).report

    for gap in (1e-3, 1e-5, 1e-6):
        with pytest.raises(pb.StructureError, match="'set' is empty"):
            solved(gap)
    with pytest.raises(pb.StructureError, match="'set' only touches"):
        solved(0.0)
    height = 5.9999 / 2  # at which the circles cross
    assert solved(-1e-4).objective == close(height + np.sqrt(9 - height**2), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_one_norm_around_the_centre_of_a_skewed_ellipsoid(seed):
    rng = np.random.default_rng(seed)
    model, declaration = covering(8)
    spread = 10 ** rng.uniform(-2, 3, 8)
    z = [(h - 10 * each) / each for h, each in zip(model.h.values(), spread.tolist(), strict=True)]
    skew = np.eye(8) + rng.normal(size=(8, 8))
    skew /= np.linalg.norm(skew, axis=0).max()  # so the ellipsoid holds the corners of the 1-norm
    model.set.rows.add(sum(pyo.quicksum(row * z) ** 2 for row in skew) <= 1)
    model.set.rows.add(sum(map(abs, z)) <= 0.9)
    for each in z:
        model.set.rows.add((-1, each, 1))
    expected = 10 * spread.sum() + 0.9 * spread.max()
    assert exact(model, **declaration).report.objective == close(expected)


@pytest.mark.parametrize("unit", [1e4, 1e5])
def test_a_rule_over_a_cut_disc_is_repaired_where_units_magnify_its_error(unit):
    model, declaration = covering(2)
    a, b = model.h.values()
    for row in (a**2 + b**2 <= 1, a >= -0.3, b >= -0.3):
        model.set.rows.add(row)
    model.y = y = pyo.Var(["bought", "short", "spilt"], bounds=(0, None))
    model.reserve.bounds = y["bought"].bounds = 0, 8
    model.covers.set_value(
        model.reserve + y["bought"] + y["short"] / unit - y["spilt"] == 5 + a + b
    )
    model.cost.set_value(model.reserve + 3 * y["bought"] + 80 * (y["short"] / unit + y["spilt"]))
    results = quick(model, policy="affine", second_stage_variables=y, **declaration)
    assert results.report.objective <= (4.4 + 3 * (0.6 + np.sqrt(2))) * (1 + 1e-6)
    assert (results.policy(np.array([[-0.3, -0.3], [0.6, 0.8]])) / [1, unit, 1]).min() >= -1e-10


@pytest.mark.parametrize("budget", [0.0, 0.1 + 0.2 - 0.3])
@pytest.mark.parametrize("centre", [3.0, 0.7, 1100.1])
def test_a_factor_set_without_a_budget_leaves_no_residue_in_the_problem(centre, budget):
    model, declaration = covering(2)
    a, b = (h - centre for h in model.h.values())
    model.set.factor = factor = pyo.Var(bounds=(-1, 1))
    for row in ((-budget, factor, budget), a == 0.3 * factor, b == -0.9 * factor):
        model.set.rows.add(row)
    model.x, model.on = pyo.Var(bounds=(0, 4)), pyo.Var(domain=pyo.Binary)
    model.covers.set_value(model.reserve + model.x + (0.37 * a + 0.11 * b + 2) * model.on >= 7)
    model.spare = pyo.Constraint(expr=model.reserve + (0.41 * a - 0.23 * b) * model.x >= 0)
    model.cost.set_value(model.reserve + model.on + (0.13 * a - 0.59 * b) * model.x)
    problem = read_two_stage(model, required_declaration(model, declaration, "test")).problem
    sizes = np.abs(np.r_[problem.first.matrix.data, problem.first_cost])
    assert 1e-2 < sizes[sizes > 0].min() <= sizes.max() < 1e2
    assert exact(model, **declaration).report.objective == close(2)
