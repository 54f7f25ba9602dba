"""A paper mill plans a month of jumbo reels and their slitting into customer rolls.

It decides now how many reels of each grade to make on each of two machines. Later it chooses the
slitting patterns (as run lengths, so fractions are allowed), buys rolls from a merchant, and
repulps what is left. The orders for each grade and width rise or fall, under one budget for rises
and one for falls, and each grade's total tonnage stays within its contract band. Recourse is
complete, since orders may be turned down at a penalty and any reel may be repulped. Widths are
centimetres, quantities are tonnes, and the objective, a margin to maximize, is in euros.
"""

from itertools import combinations_with_replacement

import numpy as np
import pyomo.environ as pyo


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    grades, machines = range(4 * scale), range(2)
    deckle, reel, hours_per_reel = [505, 660], [22.0, 30.0], [0.95, 0.85]
    widths = {g: sorted(rng.choice(range(70, 250, 5), 12, replace=False).tolist()) for g in grades}
    rolls = [(g, w) for g in grades for w in widths[g]]
    forecast = {k: rng.uniform(150, 1100) / scale for k in rolls}
    price = rng.uniform(620, 860, len(grades))
    making = np.outer(price, [0.68, 0.65]) * rng.uniform(0.97, 1.03, (len(grades), 2))
    patterns = {}
    for g in grades:
        for k in machines:
            fits = [
                cut
                for knives in range(2, 7)
                for cut in combinations_with_replacement(widths[g], knives)
                if deckle[k] - 25 <= sum(cut) <= deckle[k] and len(set(cut)) <= 3
            ]
            for n, chosen in enumerate(rng.permutation(len(fits))[:90]):
                patterns[g, k, n] = fits[chosen]

    m = pyo.ConcreteModel()
    m.ordered = pyo.Var(rolls, initialize=forecast)
    m.order_book = book = pyo.Block()
    book.rise = pyo.Var(rolls, bounds=(0, 1), initialize=0)
    book.fall = pyo.Var(rolls, bounds=(0, 1), initialize=0)
    book.rows = pyo.ConstraintList()
    for k in rolls:
        book.rows.add(m.ordered[k] == forecast[k] * (1 + 0.3 * book.rise[k] - 0.4 * book.fall[k]))
        book.rows.add(book.rise[k] + book.fall[k] <= 1)
    book.rows.add(sum(book.rise.values()) <= 8 * scale)
    book.rows.add(sum(book.fall.values()) <= 6 * scale)
    for g in grades:
        contract = sum(forecast[g, w] for w in widths[g])
        book.rows.add((0.92 * contract, sum(m.ordered[g, :]), 1.08 * contract))

    m.campaign = pyo.Var(grades, machines, domain=pyo.Binary)
    m.reels = pyo.Var(grades, machines, domain=pyo.NonNegativeIntegers)
    m.slit = pyo.Var(list(patterns), domain=pyo.NonNegativeReals)  # reels
    m.repulped = pyo.Var(grades, machines, domain=pyo.NonNegativeReals)  # reels
    m.bought = pyo.Var(rolls, bounds=lambda m, *k: (0, 0.1 * forecast[k]))
    m.refused = pyo.Var(rolls, domain=pyo.NonNegativeReals)
    m.job_lot = pyo.Var(rolls, domain=pyo.NonNegativeReals)

    m.mill = rows = pyo.ConstraintList()
    for k in machines:
        rows.add(hours_per_reel[k] * sum(m.reels[:, k]) + 5 * sum(m.campaign[:, k]) <= 560)
        for g in grades:
            rows.add(hours_per_reel[k] * m.reels[g, k] <= 560 * m.campaign[g, k])
            rows.add(m.reels[g, k] >= 24 * m.campaign[g, k])
            rows.add(sum(m.slit[g, k, :]) + m.repulped[g, k] == m.reels[g, k])
    made = {k: [] for k in rolls}
    for (g, k, n), cut in patterns.items():
        for w in sorted(set(cut)):
            made[g, w].append(reel[k] * cut.count(w) * w / deckle[k] * m.slit[g, k, n])
    for k in rolls:
        rows.add(sum(made[k]) + m.bought[k] + m.refused[k] - m.job_lot[k] == m.ordered[k])
    for g in grades:
        rows.add(sum(m.job_lot[g, :]) <= 250 / scale)
    m.margin = pyo.Objective(
        expr=sum(
            price[g] * (m.ordered[g, w] - 1.15 * m.refused[g, w] - 1.05 * m.bought[g, w])
            + 0.5 * price[g] * m.job_lot[g, w]
            for g, w in rolls
        )
        + sum(
            reel[k] * (140 * m.repulped[g, k] - making[g, k] * m.reels[g, k])
            - 18000 * m.campaign[g, k]
            for g, k in m.reels
        ),
        sense=pyo.maximize,
    )
    return m, {
        "second_stage_variables": [m.slit, m.repulped, m.bought, m.refused, m.job_lot],
        "uncertain_params": [m.ordered],
        "uncertainty_set": book,
    }
