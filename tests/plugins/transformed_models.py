"""Small models that together reach every transformation, kind of set and map back.

The files `transformed.pickle.xz` in `tests/data` hold what `solved_cases` returned in a release.
"""

import pyomo.environ as pyo
from pyomo.contrib import pyros

import pyomo_bilinear as pb


def pairs():
    model = pb.instances.packing_model([[1, 2, 1], [2, 1, 3]], [[3, 1, 2], [1, 2, 2]])
    model.rate = pyo.Param(initialize=0.25, mutable=True)
    model.value.expr += model.rate * model.x[0]
    return model


def shared_factor():
    model = pairs()
    model.value.expr += 2 * model.x[0] * model.y[1]
    return model


def defined_profit():
    model = pairs()
    model.x[1].setlb(-0.5)
    model.profit = pyo.Var()
    model.definition = pyo.Constraint(expr=model.profit <= model.value.expr)
    model.value.expr = model.profit
    return model


def whole_lots():
    model = pairs()
    model.x[0].domain = pyo.Binary
    return model


def _block(model, domain, *rows):
    model.region = pyo.Block()
    model.region.z = z = pyo.Var([0, 1], domain=domain, bounds=(0, 1))
    model.region.rows = pyo.ConstraintList()
    for row in (model.h[0] == 10 + 4 * z[0], model.h[1] == 10 + 6 * z[1], *(r(z) for r in rows)):
        model.region.rows.add(row)
    return model.region


def _detached(model):
    region = _block(model, pyo.Reals, lambda z: z[0] + z[1] <= 1.5)
    model.del_component(region)
    return region


SETS = {
    "packing": lambda _: pb.PackingSet([[1, 1]], [7], upper=[4, 6], origin=10),
    "polytope": lambda m: _block(m, pyo.Reals, lambda z: z[0] + z[1] == 1),
    "detached": _detached,
    "finite": lambda _: pyros.DiscreteScenarioSet([[14, 10], [10, 16], [13, 13]]),
    "thin": lambda _: pyros.PolyhedralSet([[1, -1], [-1, 1], [1, 0], [-1, 0]], [1e-3, 0, 14, -10]),
    "ellipsoid": lambda _: pyros.AxisAlignedEllipsoidalSet([12, 13], [2, 3]),
    "binary": lambda m: _block(m, pyo.Binary, lambda z: z[0] + z[1] <= 1),
    "knapsack": lambda m: _block(m, pyo.Binary, lambda z: 2 * z[0] + 3 * z[1] <= 4),
}


def depot(kind, has_products=False):
    """Stock is bought ahead at `rate`, and what the demands h need beyond it is bought later."""
    model = pyo.ConcreteModel()
    model.rate = pyo.Param(initialize=1.5, mutable=True)
    model.h = pyo.Var([0, 1], initialize=12)
    model.x = pyo.Var([0, 1], bounds=(0, 11))
    model.y = pyo.Var([0, 1], within=pyo.NonNegativeReals)
    model.cover = pyo.ConstraintList()
    for k in (0, 1):
        model.cover.add(model.x[k] + model.y[k] >= model.h[k])
    model.cost = pyo.Objective(
        expr=model.rate * sum(model.x.values()) + 2 * model.y[0] + 3 * model.y[1]
    )
    if has_products:
        model.y[1].domain = pyo.NonNegativeIntegers
        model.cost.expr += 0.1 * model.h[0] * model.y[0]
    pb.declare_two_stage(
        model,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=SETS[kind](model),
    )
    return model


AFFINE, SCENARIOS = "robust.affine_restriction", "robust.scenario_relaxation"
STATIC = "robust.static_restriction"
CASES = {
    "lp_pdb": ("bilinear.lp_pdb", pairs),
    "lp_pdb shared": ("bilinear.lp_pdb", shared_factor),
    "rlt_pdb": ("bilinear.rlt_pdb", pairs),
    "rlt_level1 defined": ("bilinear.rlt_level1", defined_profit),
    "rlt_level1 integer": ("bilinear.rlt_level1", whole_lots),
    "lp_ar": ("robust.lp_ar_restriction", lambda: depot("packing")),
    "eg": ("robust.eg_restriction", lambda: depot("packing")),
    "static": (STATIC, lambda: depot("packing")),
    "static products": (STATIC, lambda: depot("binary", True)),
    "affine products": (AFFINE, lambda: depot("finite", True)),
    **{f"affine {kind}": (AFFINE, lambda kind=kind: depot(kind)) for kind in SETS},
    **{
        f"scenarios {kind}": (SCENARIOS, lambda kind=kind: depot(kind))
        for kind in ("finite", "thin", "ellipsoid")
    },
}


def solved(name, model, solve):
    """Return the model and its token, with the data changed after the LP was solved."""
    token = pyo.TransformationFactory(name).apply_to(model)
    solve(model)
    model.rate = 100
    return model, token


def pulled_back(model):
    """Return the numbers that `pull_back` gives and loads."""
    result = pb.pull_back(model, seed=3)
    loaded = [variable.value for variable in (*model.x.values(), *model.y.values())]
    if isinstance(result, pb.Report):
        return [result.objective, result.bound, result.a_priori_factor or 0, *loaded]
    return [result.guarantee or 0, float(result.cost([12, 12])), *loaded]


def solved_cases(cases, solve):
    found = {case: solved(CASES[case][0], CASES[case][1](), solve) for case in cases}
    return {case: (*pair, pulled_back(pair[0].clone())) for case, pair in found.items()}
