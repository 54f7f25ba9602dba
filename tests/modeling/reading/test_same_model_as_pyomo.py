"""The reader and Pyomo agree on what is in a model, and on what is left of an earlier solve."""

import gc

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_bilinear as pb

from ...helpers import close, exact, quick


def product():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 2))
    model.row = pyo.Constraint(expr=model.x <= 4)
    model.value = pyo.Objective(expr=model.x * model.y, sense=pyo.maximize)
    return model


def test_what_is_added_to_an_inactive_container_is_inactive():
    model = product()
    model.cuts, model.goals, model.parts = (
        pyo.ConstraintList(),
        pyo.ObjectiveList(),
        pyo.Block(pyo.Any),
    )
    for container in (model.cuts, model.goals, model.parts):
        container.deactivate()
    model.cuts.add(model.x <= 1)
    model.goals.add(model.x)
    model.parts["late"].row = pyo.Constraint(expr=model.y <= 1)
    assert list(model.component_data_objects(pyo.Constraint, active=True)) == [model.row]
    assert quick(model).report.objective == close(8)


@pytest.mark.parametrize("factory", [SolverFactory, pyo.SolverFactory])
@pytest.mark.parametrize("on_block", [False, True])
def test_old_duals_are_cleared(factory, on_block):
    outer = pyo.ConcreteModel()
    model = product()
    if on_block:
        outer.part = pyo.Block()
        outer.part.transfer_attributes_from(model)
        model = outer.part
        gc.collect()  # which kills the `solutions` that came with the attributes
    model.dual, model.priority = (
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
        pyo.Suffix(direction=pyo.Suffix.EXPORT),
    )
    model.dual[model.row], model.priority[model.x] = 77.0, 3
    model.dual[model.x] = 77.0
    factory("bilinear_round").solve(model)
    assert (len(model.dual), len(model.priority)) == (1, 1) and model.dual[model.row] != 77


def test_a_block_and_its_parent_may_use_the_same_name(tmp_path):
    model = pyo.ConcreteModel()
    model.x, model.part = pyo.Var(bounds=(1, 1)), (part := pyo.Block())
    part.x, part.y = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    part.h = pyo.Param(mutable=True, initialize=0)
    part.row = pyo.Constraint(expr=model.x + part.x + part.y >= part.h)
    part.cost = pyo.Objective(expr=part.x + 2 * part.y)
    declared = {"second_stage_variables": part.y, "uncertain_params": part.h}
    policy = quick(part, **declared, uncertainty_set=pb.PackingSet([[1]], [4])).policy
    policy.save(tmp_path / "policy.json")
    assert pb.AffinePolicy.read(tmp_path / "policy.json").first_stage == close({"x": 3, "/x": 1})


class Site:
    def __str__(self):
        return "site"

    __repr__ = __str__


def test_indices_that_print_alike_are_refused_where_names_are_needed():
    model = pyo.ConcreteModel()
    model.x, model.h = (
        pyo.Var([Site(), Site()], bounds=(0, 1)),
        pyo.Param(mutable=True, initialize=0),
    )
    model.row = pyo.Constraint(expr=sum(model.x.values()) >= model.h)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    declared = {"second_stage_variables": [], "uncertain_params": model.h}
    results = exact(model, **declared, uncertainty_set=pb.PackingSet([[1]], [1.5]))
    assert results.report.objective == close(1.5)
    with pytest.raises(pb.StructureError, match=r"named 'x\[site\]'"):
        results.policy.first_stage  # noqa: B018


@pytest.mark.parametrize("is_mutable", [False, True])
def test_long_sums_with_repeats_params_and_fixed_variables(is_mutable):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(40), bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    model.weight = pyo.Param(mutable=is_mutable, initialize=3.0)
    model.x[0].fix(1)
    model.rows = pyo.ConstraintList()
    twice = sum(1.5 * model.x[k % 40] for k in range(80))
    model.rows.add(2 * twice - sum(model.weight * x for x in model.x.values()) + model.x[1] <= 15)
    model.rows.add(sum(2.0 * x for x in reversed(list(model.x.values()))) <= 11)
    model.value = pyo.Objective(expr=model.y * sum(model.x.values()), sense=pyo.maximize)
    assert quick(model).report.objective == close(10)
