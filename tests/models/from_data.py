"""Models that come with a history. The same arguments give the same instance."""

import gzip
import itertools
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

import pyomo_bilinear as pb
from pyomo_bilinear.modeling.reading.declaration import declaration_for

from .datasets import DATA


def parameters_of(model):
    return declaration_for(model, {}).uncertain_params


def _declare(model, second, uncertain, **more):
    """The set is the box of the parameters' bounds, unless `model.support` has rows."""
    stages = {"second_stage_variables": second, "uncertain_params": uncertain}
    pb.declare_two_stage(model, **stages, uncertainty_set=model.support, **more)


def stores(count, samples, seed=0):
    """Stock costs 10. Once demand is known it moves between stores, or is rushed in at 100."""
    rng, sites = np.random.default_rng([seed, count]), range(count)
    positions = rng.uniform(0, 10, (count, 2))
    capacity = rng.uniform(0, 80 / (count - 1), (count, count))
    history = 20 * rng.beta(2, 3, (samples, count))
    model = pyo.ConcreteModel(name="stores")
    model.lanes = pyo.Set(initialize=list(itertools.permutations(sites, 2)))
    model.stock = pyo.Var(sites, bounds=(0, 20))
    model.demand = pyo.Var(sites, bounds=(0, 20), initialize=10)
    model.moved = pyo.Var(model.lanes, bounds={lane: (0, capacity[lane]) for lane in model.lanes})
    model.rushed = pyo.Var(sites, domain=pyo.NonNegativeReals)

    @model.Constraint(sites)
    def served(model, site):
        arriving = sum(model.moved[:, site]) - sum(model.moved[site, :])
        return model.stock[site] + arriving + model.rushed[site] >= model.demand[site]

    model.distance = np.linalg.norm(positions[:, None] - positions, axis=2)
    haulage = sum(model.distance[lane] * model.moved[lane] for lane in model.lanes)
    goods = 10 * sum(model.stock.values()) + 100 * sum(model.rushed.values())
    model.cost, model.support = pyo.Objective(expr=goods + haulage), pyo.Block()
    _declare(model, [model.moved, model.rushed], model.demand)
    return model, history


def clinic(patients, samples, seed=0):
    """Slots come in five minutes. A minute costs 1 idle, 2 of waiting and 6 of overtime."""
    rng, visits = np.random.default_rng([seed, patients]), range(patients)
    typical = rng.uniform(15, 40, patients)
    shortest, longest = 0.4 * typical, 2.2 * typical
    history = np.clip(typical * rng.lognormal(0, 0.3, (samples, patients)), shortest, longest)
    model = pyo.ConcreteModel(name="clinic")
    model.slot = pyo.Var(visits, domain=pyo.Integers, bounds=(0, 20))
    model.duration = pyo.Var(visits, bounds={k: (shortest[k], longest[k]) for k in visits})
    model.delay = pyo.Var(visits, domain=pyo.NonNegativeReals)
    model.idle = pyo.Var(visits, domain=pyo.NonNegativeReals)
    model.session = pyo.Constraint(expr=sum(model.slot.values()) <= int(1.2 * typical.sum() / 5))

    @model.Constraint(visits)
    def overrun(model, k):
        needed = model.duration[k] + (model.delay[k - 1] if k else 0)
        return model.delay[k] - model.idle[k] == needed - 5 * model.slot[k]

    waiting = 2 * sum(model.delay.values()) + 4 * model.delay[patients - 1]
    model.cost, model.support = pyo.Objective(expr=waiting + sum(model.idle.values())), pyo.Block()
    _declare(model, [model.delay, model.idle], model.duration)
    return model, history


def rolling_plan(periods, has_setups):
    """Production is fixed for the horizon. Purchases and stocks follow the demand."""
    model, times = pyo.ConcreteModel(name="rolling plan"), range(periods)
    model.forecast = pyo.Param(times, mutable=True, initialize=100)
    model.error = pyo.Var(times, bounds=(-1, 1), initialize=0)
    model.running = pyo.Var(times, domain=pyo.Binary if has_setups else pyo.UnitInterval)
    model.made, model.bought, model.stock = (
        pyo.Var(times, bounds=(0, top)) for top in (160, 200, 90)
    )
    model.line = pyo.Constraint(times, rule=lambda m, t: m.made[t] <= 160 * m.running[t])

    @model.Constraint(times)
    def balance(model, t):
        supply = model.made[t] + model.bought[t] + (model.stock[t - 1] if t else 20)
        return supply - model.stock[t] == model.forecast[t] * (1 + 0.2 * model.error[t])

    making = 150 * sum(model.running.values()) + 2 * sum(model.made.values())
    later = 6 * sum(model.bought.values()) + 0.4 * sum(model.stock.values())
    model.cost, model.support = pyo.Objective(expr=making + later), pyo.Block()
    model.support.budget = pyo.Constraint(expr=sum(map(abs, model.error.values())) <= 2)
    _declare(model, [model.bought, model.stock], model.error)
    return model


def move_on(model, step):
    for t in model.forecast:
        model.forecast[t] = 100 + 35 * np.sin((step + t) / 2)


def _mps_entries(lines):
    """Yield the section and the words of each data line of an MPS or SMPS file."""
    section = None
    for line in lines:
        if line[0].isspace():
            yield section, line.split()
        else:
            section = line.split()[0]


def server_location(name):
    """SIPLIB's instances of Ntaimo and Sen (2005): open servers, then assign the clients."""
    core, stochastic = (
        gzip.decompress((DATA / "sslp" / f"{name}.{kind}.gz").read_bytes()).decode().splitlines()
        for kind in ("cor", "sto")
    )
    senses, rows, scenarios = {}, defaultdict(dict), []
    for section, (first, *rest) in _mps_entries(core):
        if section == "ROWS":
            senses[rest[0]] = first
        elif section in ("COLUMNS", "RHS") and rest[0] != "'MARKER'":
            for row, value in zip(rest[::2], rest[1::2], strict=True):
                rows[row][first if section == "COLUMNS" else "side"] = float(value)
    for _, (first, *rest) in _mps_entries(stochastic):
        if first == "SC":
            scenarios.append({})
        else:
            scenarios[-1][rest[0]] = float(rest[1])
    names = sorted({name for terms in rows.values() for name in terms} - {"side"})
    later = [name for name in names if name.count("_") == 2]
    model = pyo.ConcreteModel(name=name)
    model.z, model.rows = pyo.Var(names, domain=pyo.Binary), pyo.ConstraintList()
    model.present, model.support = pyo.Var(list(scenarios[0]), domain=pyo.Binary), pyo.Block()
    for overflow in (name for name in later if name.startswith("x")):
        model.z[overflow].domain = pyo.NonNegativeReals
    for row, sense in senses.items():
        side = rows[row].pop("side", 0.0)
        body = sum(value * model.z[name] for name, value in rows[row].items())
        if sense == "N":
            model.cost = pyo.Objective(expr=body)
        else:
            model.rows.add(body == model.present[row] if row in model.present else body >= side)
    _declare(model, [model.z[name] for name in later], model.present)
    return model, np.array([[each[row] for row in model.present] for each in scenarios])


def inventory(periods, items=1, shape="box", size=None, seed=0):
    """Items share a line, and are ordered before their demand is seen. Its shocks are limited."""
    rng, times, kinds = np.random.default_rng([seed, periods, items]), range(periods), range(items)
    phase = np.arange(periods)[:, None] / 12 + rng.uniform(size=items)
    usual, price = 100 + 30 * np.sin(2 * np.pi * phase), rng.uniform(1, 2, (periods, items))
    holding, backlog = rng.uniform(0.5, 1, items), rng.uniform(3, 6, items)
    model = pyo.ConcreteModel(name="inventory")
    model.shock = pyo.Var(times, kinds, bounds=(-1, 1), initialize=0)
    model.order, model.charge = pyo.Var(times, kinds, bounds=(0, None)), pyo.Var(times, kinds)
    model.rows, model.support = pyo.ConstraintList(), pyo.Block()
    for k in kinds:
        stock = 0
        for t in times:
            stock = stock + model.order[t, k] - usual[t, k] * (1 + 0.4 * model.shock[t, k])
            model.rows.add(model.charge[t, k] >= holding[k] * stock)
            model.rows.add(model.charge[t, k] >= -backlog[k] * stock)
    model.line = pyo.Constraint(times, rule=lambda m, t: sum(m.order[t, :]) <= 140 * items)
    model.cost = pyo.Objective(
        expr=sum(price[at] * model.order[at] + model.charge[at] for at in model.order)
    )
    if shape == "budget":
        model.support.limit = pyo.Constraint(expr=sum(map(abs, model.shock.values())) <= size)
    elif shape == "ball":
        model.support.limit = pyo.Constraint(
            expr=sum(z**2 for z in model.shock.values()) <= size**2
        )
    steps = [([], model.order[0, :])]
    for t in times:
        ordered = list(model.order[t + 1, :]) if t + 1 < periods else []
        steps.append((model.shock[t, :], [model.charge[t, :], ordered]))
    pb.declare_two_stage(model, timeline=steps, uncertainty_set=model.support)
    return model
