"""A winemaker signs grape contracts and sells wine forward before the vintage.

Which vineyard blocks to take whole, how many tanks to rent and how much of each label to promise
are decided now. Later the winery ferments the crop, blends to the rules on variety, alcohol and
quality, bottles for the open market and sells the rest in bulk. The crop of each block and the open
demand for each label are uncertain: crops follow the weather of their district plus budgeted rises
and falls, and demand has budgeted falls. Recourse is not complete, since all contracted fruit must
fit the tanks and promises must be kept; signing and promising nothing is feasible. Crops are
tonnes, wine is hectolitres, and the objective is the margin in euros.
"""

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    count, kinds = 40 * scale, 10 * scale
    blocks, labels, districts, weeks = range(count), range(kinds), range(4), range(5)
    variety, district = np.arange(count) % 5, rng.integers(0, 4, count)
    picked = np.clip(variety + rng.integers(-1, 2, count), 0, 4)
    usual, score = rng.uniform(30, 140, count), rng.uniform(82, 95, count)
    alcohol = rng.uniform(12.2, 15.0, count)
    fruit = 450 * np.exp(0.1 * (score - 82)) * rng.uniform(0.9, 1.1, count)
    grade = rng.uniform(84, 91, kinds)
    price = 210 * np.exp(0.12 * (grade - 84))  # net of bottling
    market = rng.uniform(700, 1500, kinds)
    press = 6.8  # hectolitres a tonne

    m = pyo.ConcreteModel()
    m.crop = pyo.Var(blocks, initialize=dict(enumerate(usual)))
    m.demand = pyo.Var(labels, initialize=dict(enumerate(market)))
    m.season = season = pyo.Block()
    season.weather = pyo.Var(districts, bounds=(-1, 1), initialize=0)
    season.rise = pyo.Var(blocks, bounds=(0, 1), initialize=0)
    season.fall = pyo.Var(blocks, bounds=(0, 1), initialize=0)
    season.slump = pyo.Var(labels, bounds=(0, 1), initialize=0)
    season.rows = pyo.ConstraintList()
    for b in blocks:
        local = 0.12 * season.rise[b] - 0.35 * season.fall[b]
        common = 0.15 * season.weather[int(district[b])]
        season.rows.add(m.crop[b] == usual[b] * (1 + common + local))
    for w in labels:
        season.rows.add(m.demand[w] == market[w] * (1 - 0.4 * season.slump[w]))
    season.rows.add((-2.5, sum(season.weather.values()), 2.5))
    season.rows.add(sum(season.rise.values()) + sum(season.fall.values()) <= 6 * scale)
    season.rows.add(sum(season.slump.values()) <= 3 * scale)

    m.signed = pyo.Var(blocks, domain=pyo.Binary)
    m.tanks = pyo.Var(domain=pyo.Integers, bounds=(0, 20 * scale))
    m.promised = pyo.Var(labels, bounds=lambda m, w: (0, 0.8 * market[w]))
    m.crushed = pyo.Var(blocks, domain=pyo.NonNegativeReals)
    m.blend = pyo.Var(blocks, labels, domain=pyo.NonNegativeReals)
    m.bulk = pyo.Var(blocks, domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(labels, domain=pyo.NonNegativeReals)

    m.cellar = pyo.ConstraintList()
    for b in blocks:
        m.cellar.add(m.crushed[b] == m.crop[b] * m.signed[b])
        m.cellar.add(sum(m.blend[b, :]) + m.bulk[b] == press * m.crushed[b])
    for t in weeks:
        fermenting = sum(m.crushed[b] for b in blocks if t - 1 <= picked[b] <= t)
        m.cellar.add(fermenting <= 800 * scale + 25 * m.tanks)
    for w in labels:
        volume = sum(m.blend[:, w])
        strength = sum(alcohol[b] * m.blend[b, w] for b in blocks)
        m.cellar.add(volume == m.promised[w] + m.sold[w])
        m.cellar.add(m.sold[w] <= m.demand[w])
        m.cellar.add(sum(m.blend[b, w] for b in blocks if variety[b] == w % 5) >= 0.85 * volume)
        m.cellar.add(sum(score[b] * m.blend[b, w] for b in blocks) >= grade[w] * volume)
        m.cellar.add(strength >= 13.0 * volume)
        m.cellar.add(strength <= 14.2 * volume)
    m.margin = pyo.Objective(
        expr=sum(price[w] * (0.85 * m.promised[w] + m.sold[w]) for w in labels)
        + sum(65 * m.bulk[b] - (fruit[b] + 180) * m.crushed[b] - 2500 * m.signed[b] for b in blocks)
        - 4200 * m.tanks,
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.crushed, m.blend, m.bulk, m.sold],
        "uncertain_params": [m.crop, m.demand],
        "uncertainty_set": season,
    }
