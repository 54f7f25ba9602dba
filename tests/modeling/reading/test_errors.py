"""Bad input names the user's component and leaves the model as it was."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros
from pyomo.gdp import Disjunction

import pyomo_bilinear as pb

from ...helpers import exact, listing, quick
from .test_two_stage_spellings import declared


def apply(name, **options):
    return lambda model: pyo.TransformationFactory(name).apply_to(model, **options)


def refused(model, method, pattern, error=pb.StructureError):
    before = listing(model)
    with pytest.raises(error, match=pattern):
        method(model)
    assert listing(model) == before


def with_row(model, relation):
    model.blank = pyo.Param([0], mutable=True)
    model.huge = pyo.Param(mutable=True, initialize=math.inf)
    model.bad = pyo.Constraint(expr=relation(model))
    return model


@pytest.mark.parametrize(
    "method", [quick, exact, apply("bilinear.lp_pdb"), apply("bilinear.rlt_level1")]
)
@pytest.mark.parametrize(
    ("relation", "pattern"),
    [
        (lambda m: m.x[0] + m.y[1] <= 1, r"Constraint 'bad' joins the two sides"),
        (lambda m: m.x[0] * m.y[0] <= 1, r"'bad' has the product x\[0\] \* y\[0\]"),
        (lambda m: pyo.exp(m.x[0]) <= 2, r"'bad' has the nonlinear term exp\(x\[0\]\)"),
        (lambda m: m.x[0] * m.x[1] * m.y[0] <= 1, r"'bad' .* degree three"),
        (lambda m: math.nan * m.x[0] + m.x[1] <= 1, r"'bad' has coefficient nan on x\[0\]"),
        (lambda m: m.huge * m.x[0] + m.x[1] <= 1, r"'bad' has coefficient inf on x\[0\]"),
        (lambda m: m.x[0] + m.x[1] >= m.huge, r"'bad' has a constant that is NaN or infinite"),
        (
            lambda m: m.blank[0] * m.x[0] <= 1,
            r"'bad' uses the Param 'blank\[0\]', which has no value",
        ),
    ],
)
def test_bad_rows(method, relation, pattern):
    refused(with_row(pb.instances.bilinear_family(3), relation), method, pattern)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (
            lambda m: m.value.set_value(m.value.expr + m.x[1] ** 2),
            r"'value' has the square of x\[1\]",
        ),
        (lambda m: m.value.deactivate(), "no active Objective"),
        (lambda m: m.add_component("again", pyo.Objective(expr=m.x[0])), "'value', 'again'"),
        (lambda m: m.x[0].fix(None), r"fixed variable 'x\[0\]', which has no value"),
        (
            lambda m: m.add_component("sos", pyo.SOSConstraint(var=m.x, sos=1)),
            "'sos' is an active SOSConstraint",
        ),
        (
            lambda m: m.add_component("either", Disjunction(expr=[[m.x[0] <= 0], [m.x[1] <= 0]])),
            "'either.*' is an active Disj",
        ),
    ],
)
def test_bad_bilinear_models(change, pattern):
    model = pb.instances.bilinear_family(3)
    change(model)
    refused(model, quick, pattern)


def test_an_odd_cycle_of_products():
    model = pyo.ConcreteModel()
    model.z = z = pyo.Var(range(3), bounds=(0, 1))
    model.value = pyo.Objective(expr=z[0] * z[1] + z[1] * z[2] + z[2] * z[0])
    refused(model, quick, r"z\[0\] \* z\[1\] .* odd cycle")


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (
            lambda m: with_row(m, lambda m: m.x[0] - 2 * m.x[1] <= 1),
            r"'bad'.* coefficient -2 on x\[1\]",
        ),
        (lambda m: with_row(m, lambda m: m.x[0] + m.x[1] == 0.5), "'bad' is an equality"),
        (lambda m: m.y[1].setlb(0.1), r"'y\[1\]' has the lower bound 0.1"),
        (lambda m: m.value.set_value(m.value.expr - m.y[2]), r"term in y\[2\]"),
    ],
)
def test_lp_pdb_names_the_cause_and_the_alternative(change, pattern):
    model = pb.instances.bilinear_family(3)
    change(model)
    refused(model, apply("bilinear.lp_pdb"), pattern + ".*bilinear.rlt_level1")


@pytest.mark.parametrize(
    ("relation", "pattern"),
    [
        (
            lambda m: m.demand[0] * m.rush[1] >= 1,
            r"the product demand\[0\] \* rush\[1\], so .* not in the covering form",
        ),
        (
            lambda m: m.rush[0] >= m.demand[0] * m.demand[1],
            r"'bad' has the product demand\[0\] \* demand\[1\]",
        ),
        (lambda m: m.rush[0] >= pyo.sqrt(m.demand[0]), "'bad' has the nonlinear term"),
        (
            lambda m: m.rush[0] >= m.demand[0] + m.demand[1],
            "'bad' has several uncertain parameters.*affine",
        ),
        (lambda m: m.rush[0] - m.rush[1] >= 0, r"'bad' limits the second-stage variable rush\[1\]"),
        (lambda m: m.rush[0] + m.rush[1] == 9, "'bad' is an equality"),
    ],
)
def test_bad_two_stage_rows(relation, pattern):
    refused(with_row(declared(), relation), apply("robust.lp_ar_restriction"), pattern)


@pytest.mark.parametrize(
    ("uncertainty_set", "pattern"),
    [
        (lambda: pb.PackingSet([1, 1], 1), "dimension 2, but uncertain_params has 3"),
        (lambda: pb.PackingSet([1, 1, 0], 1), r"unbounded in 'demand\[2\]'"),
        (lambda: pb.PackingSet([1, 1, 1], -1), r"r\[0\] .* empty"),
        (lambda: pb.PackingSet([1, -1, 1], 1), r"R\[0, 1\] is negative"),
        (lambda: pb.PackingSet([1, 1, np.nan], 1), "R has a NaN"),
        (lambda: pb.PackingSet([1, 1, 1], [1, 2]), "r has shape"),
        (lambda: pyros.PolyhedralSet([[1, 1, 1]], [1]), r"unbounded in 'demand\[0\]'"),
        (
            lambda: pyros.IntersectionSet(
                a=pyros.BoxSet([(0, 1)] * 3), b=pyros.BoxSet([(2, 3)] * 3)
            ),
            "empty",
        ),
        (lambda: pyros.EllipsoidalSet([0] * 3, np.ones((3, 3))), "positive definite"),
        (lambda: "box", "must be a BudgetedSet"),
    ],
)
def test_bad_sets(uncertainty_set, pattern):
    refused(declared(), lambda model: quick(model, uncertainty_set=uncertainty_set()), pattern)


@pytest.mark.parametrize(
    ("method", "pattern"),
    [
        (lambda m: quick(m, uncertain_params=[1.0, 2.0]), "mutable=True"),
        (lambda m: quick(m, second_stage_variables=m.met), "'met' is of type Constraint"),
        (
            lambda m: quick(m, second_stage_variables=[m.rush, m.rush[0]]),
            r"'rush\[0\]' is listed twice",
        ),
        (lambda m: quick(m, second_stage_variables=declared().rush), "not part of"),
        (lambda m: quick(m, second_stage_variables=iter([])), "yields nothing"),
        (
            lambda m: quick(m, depends_on=[(m.order, m.demand)]),
            r"'order\[0\]' is named in depends_on",
        ),
        (
            apply("robust.scenario_relaxation", scenarios=[[1, 1, 1], [2, 2, 2]]),
            r"scenarios\[1\] lies outside",
        ),
        (apply("robust.affine_restriction", max_nonzeros=10), "above the limit of 10.*LP-AR"),
        (apply("bilinear.lp_pdb"), "declared two-stage"),
        (pb.worst_case, r"'order\[0\]' has no value"),
    ],
)
def test_bad_declarations(method, pattern):
    refused(declared(), method, pattern)


def test_integer_recourse_has_no_covering_form():
    model = declared()
    model.rush[2].domain = pyo.NonNegativeIntegers
    refused(model, lambda each: quick(each, policy="lp_ar"), r"'rush\[2\]' is integer")


def test_a_declaration_that_outlived_its_component():
    model = declared()
    model.del_component(model.demand)
    model.demand = pyo.Param(range(3), mutable=True, initialize=1)
    refused(model, quick, "'demand' in uncertain_params is not part of")


def test_a_declared_block_inside_an_undeclared_model():
    model = pyo.ConcreteModel()
    model.shop = declared()
    refused(model, quick, "Block 'shop' is declared two-stage")


def test_cubic_formulations_are_refused_before_they_are_built():
    refused(pb.instances.bilinear_family(130), apply("bilinear.rlt_level1"), "lp_pdb.*max_nonzeros")
    with pytest.raises(pb.StructureError, match="LP-AR"):
        quick(pb.instances.two_stage_family(250), policy="affine")


@pytest.mark.parametrize(
    "options",
    [
        {"seed": -1},
        {"seed": 1.5},
        {"epsilon": 1},
        {"improve": "best"},
        {"time_limit": "soon"},
        {"rel_gap": math.nan},
        {"executor": 4},
    ],
)
def test_bad_option_values(options):
    refused(
        pb.instances.bilinear_family(3),
        lambda m: quick(m, **options),
        f"Option '{next(iter(options))}'",
        ValueError,
    )


def test_an_unknown_option_lists_the_known_ones():
    refused(
        pb.instances.bilinear_family(3),
        lambda m: exact(m, options={"mipgap": 0}),
        "'mipgap'.*rel_gap",
        ValueError,
    )
