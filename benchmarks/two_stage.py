"""Two-stage models: affine policies, lower bounds and proven optima."""

import numpy as np

from pyomo_bilinear import instances
from tests.models import datasets

from .measure import apart, geometric_mean, header, row
from .peers import Result, ours
from .robust_peers import pyros_family, rsome_family, rsome_location
from .tables import critical_bound
from .textbook import textbook


def _location_arrays(model):
    names = ("opening_cost", "largest", "freight", "base", "deviation", "capacity_cost")
    data = [np.array(list(model.component(name).values())) for name in names]
    data[2] = data[2].reshape(len(model.sites), -1)
    return data


def _cells(result, limit):
    if result is None or (not result.missing and np.isnan(result.objective)):
        return f"over {limit:.0f}", "*"
    return result.missing or result.seconds, result.missing or f"{result.objective:.7g}"


def affine(full, limit):
    """policy="affine" against RSOME and PyROS, and the quick lower bound against AR(Delta_AFF)."""
    limit = limit or (120 if full else 30)
    header("model", "ours, s", "value", "RSOME, s", "value", "PyROS, s", "value")
    for n in (10, 20, 30):
        mine = ours(instances.two_stage_family(n), "bilinear_round", policy="affine")
        pyros = (
            apart(pyros_family, n, 20, limit, timeout=limit + 10)[0]
            if full or n <= 20
            else Result(missing="not run")
        )
        row(
            f"family, n = {n}",
            *_cells(mine, limit),
            *_cells(rsome_family(n, 20), limit),
            *_cells(pyros, limit),
        )
    model = instances.location_transportation(10, 10, 3)
    mine, peer = (
        ours(model, "bilinear_round", policy="affine"),
        rsome_location(_location_arrays(model), 3),
    )
    row(
        "location-transportation, 10 x 10",
        *_cells(mine, limit),
        *_cells(peer, limit),
        "no integers",
        "",
    )

    header("n", "our bound", "seconds", "AR(Delta_AFF)", "seconds", "time ratio")
    for n in (20, 40, 60):
        model = instances.two_stage_family(n)
        mine, (seconds, value) = ours(model, "bilinear_round"), critical_bound(model, None)
        row(n, f"{mine.bound:.4f}", mine.seconds, f"{value:.4f}", seconds, seconds / mine.seconds)


def generation(full, limit):
    """bilinear_exact against textbook column-and-constraint generation."""
    limit = limit or (600 if full else 40)
    cases = []
    for case in datasets.reference("robust_location") if datasets.DATA.is_dir() else []:
        name, deviation, budget = case["file"], case["deviation"], case["budget"]
        data = (*datasets.location_arrays(name, deviation), None)
        cases.append((name, datasets.robust_location(name, deviation, budget), data, budget))
    for size in (10, 20, 30):
        for budget in (size // 10, 3 * size // 10, 6 * size // 10):
            for seed in range(100, 103 if full else 101):
                model = instances.location_transportation(size, size, budget, seed)
                cases.append(
                    (f"{size} x {size}, budget {budget}", model, _location_arrays(model), budget)
                )
    header("model", "ours, s", "value", "textbook, s", "value", "ratio")
    ratios = []
    for name, model, data, budget in cases:
        mine, peer = ours(model, time_limit=limit), textbook(data, budget, limit)
        ratios.append(peer.seconds / mine.seconds)
        values = [f"{r.objective:.1f}" + ("" if r.proven else " (open)") for r in (mine, peer)]
        row(name, mine.seconds, values[0], peer.seconds, values[1], ratios[-1])
    print(f"\nGeometric mean: {geometric_mean(ratios):.1f}")


def optima(full, limit):
    """bilinear_exact on the two-stage family and on robust cover."""
    models = {f"family, n = {n}": instances.two_stage_family(n) for n in (10, 15, 20)}
    if datasets.DATA.is_dir():
        models["robust cover, scp41"] = datasets.robust_cover("scp41", 10)
    header("model", "seconds", "objective", "bound", "gap")
    for name, model in models.items():
        mine = ours(model, time_limit=limit or 60)
        row(name, mine.seconds, f"{mine.objective:.7g}", f"{mine.bound:.7g}", f"{mine.gap:.3%}")
