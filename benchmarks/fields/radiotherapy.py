"""A medical physicist plans adaptive radiotherapy for a tumour in front of the spinal cord.

The beamlet intensities of the main course are chosen now. Those of a boost are chosen later, once a
scan has shown which parts of the tumour resist. The dose that each tumour voxel needs is uncertain,
in a factor model whose factors are overlapping pockets of hypoxia. Recourse is not complete, since
the boost gives a tumour voxel at most 16 Gy and the cord has a hard limit; a plan exists, since
every tumour voxel is reached by a beamlet that misses the cord and the main course has no limit.
Doses are gray, lengths are centimetres, and the objective is a weighted sum of mean excess doses.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import FactorModelSet


def build(seed=0, scale=1):
    rng = np.random.default_rng(seed)
    pitch, radius = 0.7 / np.sqrt(scale), 7.5
    axis = pitch * np.arange(-int(radius / pitch), int(radius / pitch) + 1)
    place = np.array([(x, y) for x in axis for y in axis if np.hypot(x, y) <= radius])

    def within(x, y, reach):
        return np.flatnonzero(np.linalg.norm(place - [x, y], axis=1) <= reach).tolist()

    tumour, cord = within(0.3, 1.0, 2.9), within(0, -3.9, 0.9)
    glands = within(-4.9, 0.5, 1.4) + within(5.2, 0.5, 1.4)
    tissue = sorted(set(range(len(place))) - {*tumour, *cord, *glands})
    columns = []
    for angle in 2 * np.pi * np.arange(9) / 9 + rng.uniform(0, 0.3):
        along = place @ [np.cos(angle), np.sin(angle)]
        across = place @ [-np.sin(angle), np.cos(angle)]
        depth = along + np.sqrt(np.maximum(radius**2 - across**2, 0))
        falloff = (1 - 0.6 * np.exp(-depth / 0.5)) * np.exp(-0.05 * depth)
        for offset in np.arange(across[tumour].min(), across[tumour].max() + pitch, pitch):
            profile = np.exp(-(((across - offset) / (0.7 * pitch)) ** 2))
            columns.append(np.where(profile > 0.02, falloff * profile, 0))
    influence = np.array(columns).T  # gray in a voxel for a unit of a beamlet
    beamlets = range(len(columns))

    pockets = place[rng.choice(tumour, 14 * scale, replace=False)]
    distance = np.linalg.norm(place[tumour][:, None] - pockets, axis=2)
    loading = np.where(distance < 2.0, np.exp(-((distance / 1.1) ** 2)), 0)
    loading *= 10 / loading.sum(axis=1).max()  # no voxel moves by more than 10 Gy
    prescribed = np.full(len(tumour), 68.0)

    m = pyo.ConcreteModel()
    m.needed = pyo.Param(tumour, initialize=68.0, mutable=True)
    m.course = pyo.Var(beamlets, domain=pyo.NonNegativeReals)
    m.boost = pyo.Var(beamlets, domain=pyo.NonNegativeReals)
    m.excess = pyo.Var(tumour + glands + tissue, domain=pyo.NonNegativeReals)

    def dose(fluence, v):
        return sum(influence[v, b] * fluence[b] for b in np.flatnonzero(influence[v]).tolist())

    m.clinical = pyo.ConstraintList()
    for v in range(len(place)):
        if not influence[v].any():
            continue
        total = dose(m.course, v) + dose(m.boost, v)
        if v in tumour:
            m.clinical.add(total >= m.needed[v])
            m.clinical.add(total - m.excess[v] <= 1.05 * m.needed[v])
            m.clinical.add(dose(m.boost, v) <= 16)
        elif v in cord:
            m.clinical.add(total <= 45)
        else:
            m.clinical.add(total - m.excess[v] <= (20 if v in glands else 30))
    m.harm = pyo.Objective(
        expr=sum(
            weight / len(organ) * sum(m.excess[v] for v in organ)
            for weight, organ in [(10, tumour), (4, glands), (6, tissue)]
        )
    )
    return m, {
        "second_stage_variables": [m.boost, m.excess],
        "uncertain_params": [m.needed],
        "uncertainty_set": FactorModelSet(prescribed, len(pockets), loading, beta=0.3),
    }
