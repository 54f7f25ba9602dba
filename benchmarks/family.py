"""These suites run both solvers on the paper's bilinear family."""

import numpy as np

from pyomo_bilinear.instances import bilinear_family
from tests.models import datasets

from .measure import geometric_mean, header, percent, row
from .peers import gurobi, ours, scip
from .planning.runs import Instance, run

FRESH = 100  # seeds from here on played no part in tuning


def _gap(result):
    return result.missing or percent(result.gap)


def exact(full, limit):
    """bilinear_exact against Gurobi and SCIP on the paper's family."""
    limit = limit or 60
    header("n = 20, seed", "ours, s", "Gurobi, s", "Gurobi proved it", "ratio")
    ratios = []
    for seed in range(FRESH, FRESH + 5):
        model = bilinear_family(20, seed)
        mine, peer = ours(model, threads=1), gurobi(model, limit)
        ratios.append(peer.seconds / mine.seconds)
        row(seed, mine.seconds, peer.missing or peer.seconds, peer.proven, ratios[-1])
    if not np.isnan(ratios).any():
        print(f"\nGeometric mean: {geometric_mean(ratios):.0f}")

    header("n", "proven", "median s", "longest s", "Gurobi's gap", "SCIP's gap")
    for n in (30, 40, 50):
        models = [bilinear_family(n, seed) for seed in range(FRESH, FRESH + 5)]
        mine = [ours(model, time_limit=limit, threads=1) for model in models]
        gaps = [
            ", ".join(_gap(peer(m, limit)) for m in models[: 5 if full else 1])
            for peer in (gurobi, scip)
        ]
        seconds = [result.seconds for result in mine]
        row(n, f"{sum(r.proven for r in mine)} of 5", np.median(seconds), max(seconds), *gaps)


def quick_bounds(full, limit):
    """The quick answer's gap and time on the paper's family and on sparse cuts."""
    header("model", "objective", "gap", "seconds", "short of the best known")
    family = [Instance("bilinear_family", n, FRESH) for n in (20, 100, 300, 1000)]
    cuts = [Instance("largest_cut", name) for name in ("G11", "G32", "G57", "G81")]
    for instance in family + [cut for cut in cuts if cut.available]:
        mine = run("bilinear_round", instance)
        best = datasets.best_cut(*instance.arguments) if instance in cuts else np.nan
        shortfall = percent(1 - mine.objective / best)
        row(instance, f"{mine.objective:.7g}", _gap(mine), mine.seconds, shortfall)
    header("bilinear_exact on", "limit", "objective", "gap")
    for instance, seconds in ((family[2], 60), (Instance("two_stage_family", 300), 20)):
        mine = run("bilinear_exact", instance, limit or seconds)
        row(instance, limit or seconds, f"{mine.objective:.7g}", _gap(mine))


def proofs(full, limit):
    """Proofs on the paper's family at n = 50 to 100."""
    limit = limit or (600 if full else 60)
    header("n", "proven", "median s", "longest s", "widest gap")
    for n in (50, 70, 100):
        instances = [Instance("bilinear_family", n, seed) for seed in range(FRESH, FRESH + 5)]
        mine = [run("bilinear_exact", instance, limit) for instance in instances]
        seconds, widest = [r.seconds for r in mine], percent(np.max([r.gap for r in mine]))
        row(n, f"{sum(r.proven for r in mine)} of 5", np.median(seconds), max(seconds), widest)
