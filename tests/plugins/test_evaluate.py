"""`pb.evaluate`, against Pyomo's own solves and its own evaluation of rows."""

import io
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..generators import Scales, two_stage_model, two_stage_problem
from ..helpers import close, exact, listing, quick, repickled

WEEKS = pd.DataFrame({2: [30, 80, 0, 5e7], 1: [25, 70, 0, 0]}, index=["wet", "hot", "shut", "odd"])


def shop(integer=False):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1, 2], mutable=True, initialize=40)
    m.early = pyo.Var(bounds=(0, 200), initialize=50)
    m.late = pyo.Var(domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    m.total = pyo.Expression(expr=m.demand[1] + m.demand[2])
    m.cover = pyo.Constraint(expr=m.early + m.late >= m.total)
    m.truck = pyo.Constraint(expr=m.late <= 60)
    m.cost = pyo.Objective(expr=m.early + 3 * m.late)
    return m


def stages(m):
    return {"second_stage_variables": m.late, "uncertain_params": m.demand}


@pytest.mark.parametrize("integer", [False, True])
def test_a_plan_is_priced_without_a_set_and_past_unmet_scenarios(integer):
    before = listing(m := shop(integer))
    evaluation = pb.evaluate(m, WEEKS, **stages(m))
    assert evaluation.cost.tolist() == close([65, np.inf, 50, np.inf])
    assert evaluation.violated == [[], ["cover", "truck"], [], ["cover", "truck"]]
    table = repickled(evaluation).table(m.late, m.total)
    assert table.loc["wet"].to_dict() == close({"late": 5, "total": 55})
    assert np.isnan(table.loc["hot", "late"]) and table.loc["hot", "total"] == 150
    assert evaluation.table().loc["hot", "violated"] == ["cover", "truck"]
    assert "57.5 (of the 2 that are met)" in repr(evaluation) and "2 of 4 (50%)" in repr(evaluation)
    assert evaluation.plot().get_title() == "2 of 4 scenarios unmet"
    assert listing(m) == before


def test_a_first_stage_that_breaks_its_own_bound_meets_nothing():
    (m := shop()).early.set_value(201, skip_validation=True)
    evaluation = pb.evaluate(m, [[1, 2], [3, 4]], **stages(m))
    assert (evaluation.cost.tolist(), evaluation.violated) == ([np.inf] * 2, [["early.ub"]] * 2)


def test_a_row_in_a_constant_parameter_counts():
    m = shop()
    m.licence = pyo.Constraint(expr=m.early <= m.demand[1])
    assert pb.evaluate(m, [[45, 2], [45, 4]], **stages(m)).violated == [["licence"]] * 2


@pytest.mark.parametrize("seed", range(12))
def test_costs_against_an_lp_for_each_scenario(seed):
    problem, scales, rng = two_stage_problem(seed), Scales(seed), np.random.default_rng(seed)
    model = two_stage_model(problem, scales, maximize=seed % 2)
    plan, points = rng.integers(0, 6, len(problem.c)), rng.normal(0, 2, (6, len(problem.g)))
    for variable, value in zip(model.x.values(), plan / scales.x, strict=True):
        variable.value = value
    evaluation = pb.evaluate(model, points / scales.h)
    expected = [problem.optimum(plan, point) for point in points]
    assert (-1) ** seed * evaluation.cost / scales.objective == close(expected)
    assert list(map(bool, evaluation.violated)) == [cost == np.inf for cost in expected]


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_policy_is_followed_as_it_is(solver, tmp_path):
    m = shop()
    m.early.setub(60)
    solver(m, **stages(m), uncertainty_set=pb.BudgetedSet([40, 40], 10, 1)).policy.save(
        tmp_path / "p"
    )
    policy, other = pb.AffinePolicy.read(tmp_path / "p"), shop()
    evaluation = pb.evaluate(other, WEEKS[:3], policy)
    if solver is exact:
        assert evaluation.cost.tolist() == close([60, np.inf, 60])
        assert evaluation.violated[1] == ["cover", "truck"]
        with pytest.warns(UserWarning), pytest.raises(ValueError, match="scenario in row 'hot'"):
            policy.cost(WEEKS)
        return
    for week, cost, violated in zip(
        WEEKS.index[:3], evaluation.cost, evaluation.violated, strict=True
    ):
        with pytest.warns(UserWarning, match="outside"):
            policy.load(other, WEEKS.loc[week])
        broken = {row.name for row in (other.cover, other.truck) if row.slack() < -1e-6}
        assert set(violated) == broken | ({"late.lb"} if other.late.value < -1e-6 else set())
        assert cost == close(pyo.value(other.cost))
    assert any(evaluation.violated)


def test_workers_change_nothing_and_progress_is_shown():
    m, points, log = shop(), np.random.default_rng(0).uniform(0, 80, (250, 2)), io.StringIO()
    alone = pb.evaluate(m, points, **stages(m), threads=1)
    with ProcessPoolExecutor(2) as pool:
        shared = pb.evaluate(m, points, **stages(m), executor=pool, tee=log)
    assert (alone.cost.tolist(), alone.violated) == (shared.cost.tolist(), shared.violated)
    assert f"250 of 250 scenarios, {(points.sum(axis=1) > 110).sum()} unmet" in log.getvalue()


def test_bad_input_is_named():
    m = shop()
    with pytest.raises(pb.StructureError, match="row 'hot', column 1"):
        pb.evaluate(m, WEEKS.replace(70, np.nan), **stages(m))
    with pytest.raises(pb.StructureError, match="'late'"):
        pb.evaluate(m, WEEKS, **stages(m), depends_on=[(m.late, m.demand[1])])
    m.early.value = None
    with pytest.raises(pb.StructureError, match="'early' has no value"):
        pb.evaluate(m, WEEKS, **stages(m))


def test_a_table_keeps_the_constants_of_its_evaluation_and_takes_slices():
    m = shop()
    m.price, m.parts = pyo.Param(mutable=True, initialize=2), pyo.Block([1, 2])
    for k, part in m.parts.items():
        part.bill = pyo.Expression(expr=k * m.price * m.late)
    evaluation = pb.evaluate(m, [30, 30], **stages(m))
    m.price = 9
    assert evaluation.table(m.parts[:].bill).iloc[0].tolist() == close([20, 40])


@pytest.mark.parametrize("name", ["early", "late"])
def test_a_policy_is_not_mixed_with_values_that_were_fixed_since(name):
    m = shop()
    policy = exact(m, **stages(m), uncertainty_set=pb.BudgetedSet([40, 40], 10, 1)).policy
    m.component(name).fix()
    assert pb.evaluate(m, [40, 40], policy).cost == close([90])
    m.component(name).fix(7)
    with pytest.raises(ValueError, match=f"'{name}' is fixed at 7"):
        pb.evaluate(m, [40, 40], policy)
