"""One problem gives one answer, however it is written."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag

import pyomo_bilinear as pb

from ...helpers import close, exact, objective_value, quick

N = 7
P, Q = pb.instances.bilinear_arrays(N, 3)


def plain():
    return pb.instances.packing_model(P, Q)


def dot(row, variables):
    return sum(float(c) * v for c, v in zip(row, variables, strict=True))


def products(model):
    return sum(model.y[i] * model.x[i] for i in range(N))


def shuffled_and_nested():
    model, order = pyo.ConcreteModel(), np.random.default_rng(0).permutation(N).tolist()
    model.team = pyo.Block(["second", "first"])
    sides = []
    for team, matrix in zip(model.team.values(), (Q, P), strict=True):
        team.inner = pyo.Block()
        team.inner.effort = pyo.Var([(f"job {k}", k) for k in order], domain=pyo.NonNegativeReals)
        sides.append([team.inner.effort[f"job {k}", k] for k in range(N)])
        team.load = pyo.Constraint(order, rule={k: dot(matrix[k], sides[-1]) <= 1 for k in order})
    model.value = pyo.Objective(
        expr=sum(a * b for a, b in zip(*sides, strict=True)), sense=pyo.maximize
    )
    return model


def with_rows(relation):
    def build():
        model = plain()
        model.x_rows.deactivate()
        model.one = pyo.Param(mutable=True, initialize=1)
        model.used = pyo.Expression(range(N), rule=lambda m, k: dot(P[k], m.x.values()))
        model.other = pyo.Constraint(range(N), rule=lambda m, k: relation(m, m.used[k]))
        return model

    return build


def with_clutter():
    model = plain()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.off = pyo.Block()
    model.off.joins = pyo.Constraint(expr=model.x[0] + model.y[0] ** 3 <= 0)
    model.off.spare = pyo.Var(bounds=(0, 1))
    model.off.deactivate()
    model.old = pyo.Objective(expr=model.x[0])
    model.old.deactivate()
    model.weight = pyo.Var(initialize=2)
    model.weight.fix()
    model.idle = pyo.Constraint(expr=model.off.spare + model.x[0] <= 5)
    model.value.expr = model.weight * products(model) / 2 + 0 * model.x[1] ** 2
    return model


def with_signs_as_rows():
    model = plain()
    model.x.setlb(None)
    model.signs = pyo.Constraint(range(N), rule=lambda m, k: -3 * m.x[k] <= 0)
    return model


def with_epigraph(relation):
    def build():
        model = plain()
        model.t = pyo.Var(domain=pyo.NonNegativeReals)
        model.defined = pyo.Constraint(expr=relation(model.t, products(model)))
        model.value.expr = model.t
        return model

    return build


SPELLINGS = {
    "nested": shuffled_and_nested,
    "negated": with_rows(lambda m, used: -used >= -1),
    "mutable": with_rows(lambda m, used: m.one * used - m.one <= 0),
    "reversed": with_rows(lambda m, used: 2 * m.one >= 2 * used),
    "ranged": with_rows(lambda m, used: (-4, used + 1, 2)),
    "clutter": with_clutter,
    "signs": with_signs_as_rows,
    "epigraph": with_epigraph(lambda t, f: t <= f),
    "defined": with_epigraph(lambda t, f: 2 * f == 2 * t),
}


@pytest.mark.parametrize("improve", ["none", "alternate"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_nothing(spelling, improve):
    model = SPELLINGS[spelling]()
    found, expected = (
        quick(m, improve=improve, seed=4, epsilon=0.5).report for m in (model, plain())
    )
    assert (found.objective, found.bound) == close((expected.objective, expected.bound))
    assert objective_value(model) == close(expected.objective)
    assert found.method == expected.method


def test_minimizing_the_negative_with_a_constant():
    model, expected = plain(), quick(plain()).report
    model.value.expr, model.value.sense = 5 - products(model), pyo.minimize
    results = quick(model)
    assert (results.problem.lower_bound, results.problem.upper_bound) == close(
        (5 - expected.bound, 5 - expected.objective)
    )


def test_unconnected_pieces_may_face_either_way():
    models = [
        pb.instances.packing_model(block_diag(P, a), block_diag(Q, b))
        for a, b in ((P, 2 * Q.T), (2 * Q.T, P))
    ]
    first, second = (quick(model, improve="none").report.objective for model in models)
    assert first == close(second)


def test_an_instance_of_an_abstract_model(tmp_path):
    model = pyo.AbstractModel()
    model.jobs = pyo.Set()
    model.weight = pyo.Param(model.jobs)
    model.x = pyo.Var(model.jobs, domain=pyo.NonNegativeReals)
    model.y = pyo.Var(model.jobs, bounds=(0, 2))
    model.time = pyo.Constraint(rule=lambda m: sum(m.x.values()) <= 3)
    model.value = pyo.Objective(
        rule=lambda m: pyo.sum_product(m.weight, m.x, m.y), sense=pyo.maximize
    )
    (tmp_path / "jobs.dat").write_text("param: jobs: weight := a 1 b 4;")
    with pytest.raises(pb.StructureError, match="create_instance"):
        quick(model)
    report = quick(model.create_instance(str(tmp_path / "jobs.dat"))).report
    assert (report.status, report.objective) == ("optimal", close(24))


@pytest.mark.parametrize(
    ("limit", "status"), [(0, "optimal"), (1, "unbounded"), (-1, "infeasible")]
)
def test_a_variable_in_no_row_against_its_partners_limit(limit, status):
    model = pb.instances.packing_model([[0, 1]], [[1, 0], [0, 1]], q=[limit, 2])
    results = quick(model)
    assert str(results.solver.termination_condition) == status
    assert results.report.objective == (close(2) if status == "optimal" else None)


@pytest.mark.parametrize(
    ("bounds", "status", "value"), [((None, 0.5), "optimal", 0.5), ((9, None), "infeasible", None)]
)
def test_a_bound_on_the_epigraph_variable_counts(bounds, status, value):
    model = SPELLINGS["epigraph"]()
    model.t.bounds = bounds
    report = exact(model).report
    assert (report.status, report.objective, model.t.value) == (status, value, value)


def test_an_unprovable_open_side_gets_an_infinite_bound_and_the_reason(leave_out):
    leave_out("vertex enumeration")
    leave_out("RLT tree")
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var([0, 1], domain=pyo.NonNegativeReals) for _ in range(2))
    model.x_order = pyo.Constraint(expr=model.x[0] <= model.x[1])
    model.y_order = pyo.Constraint(expr=model.y[0] <= model.y[1])
    model.value = pyo.Objective(expr=model.x[1] * model.y[1] - model.x[0] * model.y[0])
    report = exact(model).report
    assert (report.status, report.objective, report.bound) == ("feasible", 0, -np.inf)
    assert "unbounded" in report.message


def test_the_a_priori_factor_is_quoted_only_for_the_papers_class():
    zeta = 3 * np.log(N) / np.log(np.log(N)) + 2
    assert quick(plain()).report.a_priori_factor == close(2 * zeta**2)
    assert quick(pb.instances.packing_model(P[:2, :2], Q[:2, :2])).report.a_priori_factor is None
    model = plain()
    model.value.expr += model.x[0]
    assert quick(model).report.a_priori_factor is None
