"""The restrictions as Pyomo models, solved by a solver that is not ours and pulled back."""

import pickle
import re
from copy import deepcopy

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros
from pyomo.repn import generate_standard_repn
from scipy import sparse

import pyomo_bilinear as pb

from ..helpers import close, listing, objective_value, transformed, within
from ..models.classes import sets
from ..models.classes.cases import FEATURES, sound_case

RESTRICTIONS = "robust.static_restriction", "robust.affine_restriction"


def limits_of(case, name):
    return case.class_range(case.adapts & ("affine" in name))


@pytest.mark.parametrize("name", RESTRICTIONS)
@pytest.mark.parametrize("kind", [sets.diamond, sets.cardinality, sets.knapsack])
@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.sweep
def test_linear_restrictions(feature, kind, name):
    case = sound_case(11, feature, kind, has_optimum=True)
    limits, model = limits_of(case, name), case.model()
    if limits[1] == np.inf:
        copy = pyo.TransformationFactory(name).create_using(model)
        results = pyo.SolverFactory("highs").solve(copy, load_solutions=False)
        assert "infeasible" in str(results.solver.termination_condition)
        return
    policy = pb.pull_back(transformed(name, model), into=model)
    assert within(policy.guarantee / case.cost_unit, limits)
    assert within(case.policy_cost(model, policy, case.set.inner), limits)


def solve_with_cones(model):
    """Accepts only the cone rows that solvers recognize: sum of squares <= a square."""
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    variables = list(model.component_data_objects(pyo.Var))
    column = pyo.ComponentMap((variable, k) for k, variable in enumerate(variables))
    eye, linear, cones = np.eye(len(variables)), [], []

    def vector(repn):
        pairs = zip(repn.linear_coefs, repn.linear_vars, strict=True)
        return sum((value * eye[column[variable]] for value, variable in pairs), 0 * eye[0])

    for row in rows:
        repn = generate_standard_repn(row.body)
        if repn.is_linear():
            linear.append((vector(repn), row.lb, row.ub, repn.constant))
            continue
        terms = sorted(zip(repn.quadratic_coefs, repn.quadratic_vars, strict=True), key=_first)
        assert (row.lb, row.ub, repn.constant, len(repn.linear_vars)) == (None, 0, 0, 0)
        assert [value for value, _ in terms] == [-1] + [1] * (len(terms) - 1)
        assert all(a is b for _, (a, b) in terms) and terms[0][1][0].lb == 0
        cones.append(-eye[[column[a] for _, (a, _) in terms]])
    linear += [(eye[k], each.lb, each.ub, 0.0) for k, each in enumerate(variables)]
    limits = [(a, high - shift) for a, _, high, shift in linear if high is not None]
    limits += [(-a, shift - low) for a, low, _, shift in linear if low is not None]
    matrix = np.vstack([[a for a, _ in limits], *cones])
    right = np.pad([b for _, b in limits], (0, len(matrix) - len(limits)))
    kinds = [clarabel.NonnegativeConeT(len(limits))]
    kinds += [clarabel.SecondOrderConeT(len(cone)) for cone in cones]
    cost = int(objective.sense) * vector(generate_standard_repn(objective.expr))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = sparse.csc_matrix(0 * eye), cost / abs(cost).max(), sparse.csc_matrix(matrix), right
    point = clarabel.DefaultSolver(*data, kinds, settings).solve().x
    for variable, value in zip(variables, point, strict=True):
        variable.set_value(value, skip_validation=True)
    return len(cones)


def _first(pair):
    return pair[0]


@pytest.mark.parametrize("kind", [sets.ellipse, sets.cut_ellipse])
@pytest.mark.parametrize(("feature", "name"), list(zip(FEATURES, RESTRICTIONS, strict=False)))
def test_conic_restrictions(feature, name, kind):
    cases = (sound_case(seed, feature, kind, has_optimum=True) for seed in range(20))
    case = next(case for case in cases if not case.problem.integer.any())
    model = case.model()
    copy = pyo.TransformationFactory(name).create_using(model)
    copy = pickle.loads(pickle.dumps(copy.clone()))
    assert solve_with_cones(copy) > 0
    assert within(objective_value(copy) / case.cost_unit, limits_of(case, name))
    policy = pb.pull_back(copy, into=model)
    assert within(case.policy_cost(model, policy, case.set.inner), limits_of(case, name))


@pytest.mark.parametrize("feature", FEATURES)
def test_the_scenario_relaxation_is_the_deterministic_equivalent(feature):
    case = sound_case(2, feature, sets.diamond, has_optimum=True)
    chosen = case.set.inner[::4]
    scenarios = case.centre + case.spread * chosen
    copy = transformed("robust.scenario_relaxation", case.model(), scenarios=scenarios)
    expected = case.problem.optimum(chosen[:, None])
    assert objective_value(copy) / case.cost_unit == close(expected, rel=1e-5)


def over(write):
    model = pyo.ConcreteModel()
    model.h = pyo.Var([0, 1], initialize=0)
    model.x, model.y = (pyo.Var(bounds=(0, None)) for _ in range(2))
    model.cover = pyo.Constraint(expr=model.x + model.y >= 5 + model.h[0] + model.h[1])
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=write(model),
    )
    return model


def block_of(*rows, domain=pyo.Reals):
    def write(model):
        model.h.domain, model.set = domain, pyo.Block()
        model.set.rows = pyo.ConstraintList()
        for row in rows:
            model.set.rows.add(row(*model.h.values()))
        return model.set

    return write


def disc(a, b):
    return a**2 + b**2 <= 5


SETS = {
    "packing": lambda _: pb.PackingSet([[1, 2]], [2]),
    "disc": block_of(disc),
    "cut disc": block_of(disc, lambda a, b: a + 2 * b <= 1),
    "whole disc": block_of(disc, domain=pyo.Integers),
    "knapsack": block_of(lambda a, b: 2 * a + 3 * b <= 7, domain=pyo.NonNegativeIntegers),
    "box": lambda _: pyros.BoxSet([(-1, 1), (0, 2)]),
    "axes": lambda _: pyros.AxisAlignedEllipsoidalSet([0, 0], [1, 2]),
    "ellipse": lambda _: pyros.EllipsoidalSet([0, 0], [[2, 1], [1, 2]]),
    "points": lambda _: pyros.DiscreteScenarioSet([(0, 0), (1, 2), (2, 0)]),
}


@pytest.mark.parametrize("kind", SETS)
def test_create_using_and_copies_agree_with_apply_to(kind, caplog):
    for name in (
        *RESTRICTIONS,
        "robust.lp_ar_restriction",
        "robust.eg_restriction",
        "robust.scenario_relaxation",
    ):
        transformation, model = pyo.TransformationFactory(name), over(SETS[kind])
        try:
            transformation.apply_to(model)
        except pb.StructureError as refusal:
            assert name not in RESTRICTIONS
            with pytest.raises(pb.StructureError, match=re.escape(str(refusal))):
                transformation.create_using(over(SETS[kind]))
            continue
        for own in (model, transformation.create_using(over(SETS[kind]))):
            for twin in (own.clone(), deepcopy(own), pickle.loads(pickle.dumps(own))):
                assert listing(twin) == listing(model)
                with pytest.raises(ValueError, match="Solve the transformed model"):
                    pb.pull_back(twin)
    assert caplog.text == ""  # where clone() tells of what it leaves out
