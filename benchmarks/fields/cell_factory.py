"""A metabolic engineer designs a strain that secretes the most product on a crude hydrolysate.

The amount of every enzyme is set now, within a proteome budget. The cell settles its fluxes later,
in the fermenter. The uptake that each nutrient of the batch allows and the maintenance energy are
uncertain, in a polyhedron of assay ranges, family totals and a stress relation. Recourse is not
complete, since the cell must grow and maintain itself; a design exists, since a small part of the
budget makes all precursors and energy from the least supply of glucose. The network is synthetic.
Fluxes are millimoles per gram of cells per hour, and enzymes are milligrams per gram of cells.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import PolyhedralSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count, fed = 180 * scale, 40 * scale
    carbon = np.concatenate([[6], rng.integers(3, 10, count - 1)])  # metabolite 0 is glucose
    energy = np.concatenate([[26.0], carbon[1:] * rng.uniform(2.5, 5.0, count - 1)])  # in ATP

    def conversion(source, target):
        made = rng.uniform(0.88, 1.0) * carbon[source] / carbon[target]
        gain = energy[source] - made * energy[target]
        return {source: -1.0, target: made, "atp": min(gain, 0.5 * gain) - 0.5}

    reactions = [conversion(int(rng.integers(0, (i + 1) // 2)), i) for i in range(1, count)]
    for _ in range(2 * count):
        reactions.append(conversion(*rng.choice(count, 2, replace=False).tolist()))
    reactions += [{i: -1.0, "atp": energy[i]} for i in range(0, count, 12)]  # respiration
    turnover = np.clip(rng.lognormal(-0.4, 0.7, len(reactions)), 0.2, 4.0)
    enzymes, product = range(len(reactions)), count - 1
    nutrients = [0, *sorted(rng.choice(range(1, product), fed - 1, replace=False).tolist())]
    biomass = {int(i): 1.2 / scale / carbon[i] for i in rng.choice(product, 30 * scale, False)}
    biomass["atp"] = 55.0

    usual = np.concatenate([[5.0], rng.uniform(0.05, 0.5, fed - 1) / scale, [7.0]])
    spread = usual * np.concatenate([[0.2], rng.uniform(0.5, 0.9, fed - 1), [0.4]])
    unit = np.eye(fed + 1)
    families = [unit[1 + k : fed : 5].sum(axis=0) for k in range(5)]
    lhs = [*unit, *-unit, *(-f for f in families), unit[fed] / spread[fed] - unit[0] / spread[0]]
    room = [*spread, *spread, *(0.35 * f @ spread for f in families), 1.3]

    m = pyo.ConcreteModel()
    m.supply = pyo.Param(
        nutrients, initialize=dict(zip(nutrients, usual[:fed], strict=True)), mutable=True
    )
    m.maintenance = pyo.Param(initialize=usual[fed], mutable=True)
    m.enzyme = pyo.Var(enzymes, domain=pyo.NonNegativeReals)
    m.flux = pyo.Var(enzymes, domain=pyo.NonNegativeReals)
    m.uptake = pyo.Var(nutrients, domain=pyo.NonNegativeReals)
    m.growth = pyo.Var(bounds=(0.05, None))  # per hour
    m.secreted = pyo.Var(domain=pyo.NonNegativeReals)

    m.proteome = pyo.Constraint(expr=sum(m.enzyme.values()) <= 45)
    m.kinetics = pyo.Constraint(enzymes, rule=lambda m, r: m.flux[r] <= turnover[r] * m.enzyme[r])
    m.medium = pyo.Constraint(nutrients, rule=lambda m, n: m.uptake[n] <= m.supply[n])
    net = {i: -biomass.get(i, 0) * m.growth for i in [*range(count), "atp"]}
    for r, reaction in enumerate(reactions):
        for i, coefficient in reaction.items():
            net[i] += coefficient * m.flux[r]
    for n in nutrients:
        net[n] += m.uptake[n]
    net[product] -= m.secreted
    m.steady = pyo.Constraint(range(count), rule=lambda m, i: net[i] == 0)
    m.power = pyo.Constraint(expr=net["atp"] >= m.maintenance)
    m.productivity = pyo.Objective(expr=m.secreted, sense=pyo.maximize)
    return m, {
        "second_stage_variables": [m.flux, m.uptake, m.growth, m.secreted],
        "uncertain_params": [m.supply, m.maintenance],
        "uncertainty_set": PolyhedralSet(np.array(lhs), np.array(lhs) @ usual + np.array(room)),
    }
