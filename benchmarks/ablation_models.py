"""This module lists the ablation's models, which between them reach every kind of structure."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros

import pyomo_bilinear as pb
from tests.models import bilinear, datasets, from_data, interdiction, planning, products, published

from .limits import general_dense
from .unseen import OWN, declared

DATA = datasets.DATA


def depots(size, uncertainty, trucks=False, fuel=False, losses=False, tolls=False):
    """Depots are opened and stocked ahead, and then serve as many customers as there are depots.

    Each customer has a parameter, in a "budget", "binary", "ellipsoid" or "finite" set. It raises
    that customer's demand, or else with `fuel` the freight rates, or with `losses` the share that
    is lost on the way. With `trucks`, a depot ships only if a truck is hired in the second stage.
    With `tolls`, the freight rates rise by parameters of their own, within another budget.
    """
    rng, places, budget = np.random.default_rng(size), range(size), size // 3
    freight = 1 + 20 * np.linalg.norm(rng.random((size, 1, 2)) - rng.random((size, 2)), axis=2)
    usual, opening = rng.uniform(20, 60, size), rng.uniform(150, 400, size)
    model = pyo.ConcreteModel(name="depots")
    model.opened = pyo.Var(places, domain=pyo.Binary)
    model.stock = pyo.Var(places, domain=pyo.NonNegativeReals)
    model.shipped = pyo.Var(places, places, domain=pyo.NonNegativeReals)
    model.unmet = pyo.Var(places, domain=pyo.NonNegativeReals)
    model.u = pyo.Var(places, bounds=(0, 1))
    model.rows = pyo.ConstraintList()
    recourse, parameters, cost = [model.shipped, model.unmet], [model.u], 0
    if tolls:
        model.toll = pyo.Var(places, bounds=(0, 1))
        parameters.append(model.toll)
    if trucks:
        model.hired = pyo.Var(places, domain=pyo.Binary)
        recourse.append(model.hired)
    for k in places:
        sent, received = sum(model.shipped[k, :]), sum(model.shipped[:, k])
        demand = usual[k] * (1 if fuel or losses else 1 + 0.6 * model.u[k])
        model.rows.add(
            received * (1 - 0.3 * model.u[k] if losses else 1) + model.unmet[k] >= demand
        )
        model.rows.add(sent <= model.stock[k])
        model.rows.add(model.stock[k] <= 200 * model.opened[k])
        carriage = sum(freight[i, k] * model.shipped[i, k] for i in places)
        cost += opening[k] * model.opened[k] + 3 * model.stock[k] + 40 * model.unmet[k]
        cost += carriage * (1 + 2 * model.u[k] if fuel else 1)
        if tolls:
            cost += 2 * model.toll[k] * sum(freight[k, j] * model.shipped[k, j] for j in places)
        if trucks:
            model.rows.add(sent <= 200 * model.hired[k])
            cost += 120 * model.hired[k]
    model.cost = pyo.Objective(expr=cost)

    if uncertainty == "ellipsoid":
        scenarios = pyros.AxisAlignedEllipsoidalSet([0.5] * size, [0.5] * size)
    elif uncertainty == "finite":
        scenarios = pyros.DiscreteScenarioSet(rng.beta(0.5, 1, (300, size)).tolist())
    else:
        model.scenarios = scenarios = pyo.Block()
        scenarios.budget = pyo.Constraint(expr=sum(model.u.values()) <= budget)
        if tolls:
            scenarios.tolls = pyo.Constraint(expr=sum(model.toll.values()) <= budget)
        if uncertainty == "binary":
            model.u.domain = pyo.Binary
    pb.declare_two_stage(
        model,
        second_stage_variables=recourse,
        uncertain_params=parameters,
        uncertainty_set=scenarios,
    )
    return model


def fleet(size):
    """Trucks are bought ahead or hired later, and each route needs whole trucks for its load.

    The loads rise within a continuous budget, so the worst ones lie just past a full truck.
    """
    rng, routes = np.random.default_rng(size), range(size)
    usual, more = rng.uniform(10, 40, size), rng.uniform(8, 16, size)
    model = pyo.ConcreteModel(name="fleet")
    model.owned = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.trucks = pyo.Var(routes, domain=pyo.NonNegativeIntegers)
    model.hired = pyo.Var(domain=pyo.NonNegativeReals)
    model.u = pyo.Var(routes, bounds=(0, 1))
    model.rows, used = pyo.ConstraintList(), sum(model.trucks.values())
    for k in routes:
        model.rows.add(10 * model.trucks[k] >= usual[k] + more[k] * model.u[k])
    model.rows.add(used <= model.owned + model.hired)
    model.cost = pyo.Objective(expr=50 * model.owned + 80 * model.hired + 10 * used)
    model.scenarios = pyo.Block()
    model.scenarios.budget = pyo.Constraint(expr=sum(model.u.values()) <= size / 4)
    stages = {"second_stage_variables": [model.trucks, model.hired], "uncertain_params": model.u}
    pb.declare_two_stage(model, **stages, uncertainty_set=model.scenarios)
    return model


def _under(family, build, *size):
    model, data = build(*size)
    stages = from_data.declaration_for(model, {})
    pb.declare_two_stage(
        model,
        second_stage_variables=stages.second_stage_variables,
        uncertain_params=stages.uncertain_params,
        uncertainty_set=stages.uncertainty_set,
        distribution=family(data),
    )
    return model


def _from_minlplib(name):
    return datasets.minlplib(DATA / "minlplib" / "integral" / f"{name}.json")[0]


def _bilinear(build, *arguments, change=lambda *case: case):
    return change(*build(*arguments))[0]


def _first_of_zhen():
    return datasets.zhen(next(iter(datasets.optima("zhen"))))


_OWN = {
    "planning/microgrid": partial(planning.microgrid, 96, 12),
    "planning/production": partial(planning.production, 5, 12, 6, 0),
    "periods/budget": partial(from_data.inventory, 12, 1, "budget", 4),
    "planning/lots": partial(planning.lot_sizing, 20, 0),
    "planning/location": partial(pb.instances.location_transportation, 20, 20, 6, 100),
    "planning/family": partial(pb.instances.two_stage_family, 20),
    "classes/integer_recourse": partial(depots, 8, "budget", trucks=True),
    "classes/integer_recourse_binary_set": partial(depots, 18, "binary", trucks=True),
    "classes/integer_recourse_large_binary_set": partial(depots, 24, "binary", trucks=True),
    "classes/whole_trucks": partial(fleet, 8),
    "classes/uncertain_costs_and_demand": partial(depots, 8, "budget", tolls=True),
    "classes/uncertain_costs": partial(depots, 20, "budget", fuel=True),
    "classes/uncertain_costs_integer_recourse": partial(depots, 10, "budget", True, True),
    "classes/random_recourse": partial(depots, 8, "budget", losses=True),
    "classes/small_ellipsoid": partial(depots, 5, "ellipsoid"),
    "classes/ellipsoid": partial(depots, 12, "ellipsoid"),
    "classes/finite_set": partial(depots, 20, "finite"),
    "classes/commitments": partial(published.commitments, 24),
    "classes/inventory": published.inventory,
    "distributions/stores": partial(_under, pb.Scenarios, from_data.stores, 10, 1000),
    "distributions/clinic": partial(_under, pb.Scenarios, from_data.clinic, 10, 300),
    "distributions/ball": partial(
        _under, partial(pb.Wasserstein, radius=5), from_data.stores, 10, 20
    ),
    "bilinear/family_50": partial(pb.instances.bilinear_family, 50, 100),
    "bilinear/family_300": partial(pb.instances.bilinear_family, 300, 100),
    "bilinear/sparse_packing": partial(pb.instances.sparse_packing, 3000),
    "bilinear/general_dense": partial(general_dense, 30),
    "bilinear/family_14": partial(pb.instances.bilinear_family, 14, 100),
    "bilinear/transport": partial(_bilinear, bilinear.dualized_transport, [2, 3] * 10),
    "bilinear/interdiction": partial(_bilinear, bilinear.flow_interdiction, 14),
    "bilinear/path_interdiction": lambda: interdiction.dualized(interdiction.Grid.of(6, 3), False),
    "bilinear/switched_flow": lambda: interdiction.dualized(interdiction.Grid.of(8, 4), True, True),
    "bilinear/switched_plants": partial(_bilinear, products.switched_plants, 100, None),
    "bilinear/outages": partial(_bilinear, products.line_outages, 24),
    "bilinear/sparse_cut": partial(_bilinear, products.largest_cut, 70, 5),
    "bilinear/large_cut": partial(_bilinear, products.largest_cut, 800, 6),
    "bilinear/densest_subset": partial(_bilinear, products.densest_subset, 40, 10),
    "bilinear/concave_shipping": partial(_bilinear, products.concave_shipping, 10, 20),
    "bilinear/jobs": partial(_bilinear, bilinear.ordered_jobs, 5, 5),
    "bilinear/idle_jobs": partial(_bilinear, bilinear.ordered_jobs, 4, 1),
    "bilinear/orders": partial(_bilinear, bilinear.open_orders, 8),
    "bilinear/penalty": partial(
        _bilinear, bilinear.independent_parts, 5, 3, 2, change=bilinear.with_a_penalty
    ),
    "bilinear/small_penalty": partial(
        _bilinear, bilinear.independent_parts, 2, 3, 2, change=bilinear.with_a_penalty
    ),
    "bilinear/loose_bounds": partial(
        _bilinear, bilinear.dualized_transport, [1] * 16, change=bilinear.with_loose_bounds
    ),
}
_BY_DATA_FOLDER = {
    "pglib": {
        "planning/grid14": partial(planning.unit_commitment, "case14_ieee", 24, 5, 2, False),
        "planning/grid24": partial(planning.unit_commitment, "case24_ieee_rts", 24, 8, 3),
        "planning/grid118": partial(planning.unit_commitment, "case118_ieee", 24, 10, 3),
        "planning/grid1354": partial(planning.unit_commitment, "case1354_pegase", 24, 10, 3),
    },
    "falling_demand": {"planning/falling_demand": partial(planning.falling_demand, 4, 7)},
    "site_failures": {"planning/site_failures": partial(planning.site_failures, 15, 15, 0.8, 3)},
    "binary_recourse": {
        "classes/knapsack_with_repairs": partial(
            datasets.binary_recourse, "RKP_UN_n20_R1000_H100_h40_dev0.15_d0.1"
        )
    },
    "kernel": {"bilinear/kernel": partial(datasets.kernel, "4_4_2.txt")},
    "zhen": {"bilinear/zhen": _first_of_zhen},
    "minlplib": {"bilinear/tournament": partial(_from_minlplib, "sporttournament18")},
    "gset": {"bilinear/G32": partial(datasets.largest_cut, "G32")},
    "qplib": {"bilinear/QPLIB_3815": partial(datasets.qplib, "QPLIB_3815")},
}


def available():
    """Return a builder for each model's name, except the models whose data are absent."""
    paths = (DATA / "battery").glob("*.py")
    builders = _OWN | {f"battery/{path.stem}": partial(declared, path) for path in paths}
    builders |= {f"fields/{path.stem}": partial(declared, path) for path in OWN}
    for folder, more in _BY_DATA_FOLDER.items():
        if (DATA / folder).is_dir():
            builders |= more
    return dict(sorted(builders.items()))
