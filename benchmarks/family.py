"""These suites run both solvers on the paper's bilinear family."""

from pathlib import Path

import numpy as np

from pyomo_bilinear.instances import bilinear_family
from tests.models import datasets

from .measure import geometric_mean, header, percent, row
from .peers import gurobi, ours, scip
from .planning.runs import Instance, run

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "comparison.png"
FRESH = 100  # seeds from here on played no part in tuning


def _gap(result):
    return result.missing or percent(result.gap)


def exact(full, limit):
    """bilinear_exact against Gurobi and SCIP on the paper's family. It draws the picture."""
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
    first_seeds = {}
    for n in (10, 20, 30, 40, 50):
        models = [bilinear_family(n, seed) for seed in range(FRESH, FRESH + 5)]
        mine = [ours(model, time_limit=limit, threads=1) for model in models]
        peers = [[peer(m, limit) for m in models[: 5 if full else 1]] for peer in (gurobi, scip)]
        seconds, gaps = [r.seconds for r in mine], [", ".join(map(_gap, each)) for each in peers]
        row(n, f"{sum(r.proven for r in mine)} of 5", np.median(seconds), max(seconds), *gaps)
        first_seeds[n] = [results[0] for results in (mine, *peers)]
    _draw(first_seeds, limit)


def _draw(results, limit):
    """Save the manual's picture, in which a solver that ran out of time shows its gap."""
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(figsize=(8, 3.4), layout="constrained")
    for k, name in enumerate(("bilinear_exact", "Gurobi", "SCIP")):
        own = [each[k] for each in results.values()]
        places = np.arange(len(own)) + 0.28 * (k - 1)
        bars = axes.bar(places, [result.seconds for result in own], 0.26, label=name)
        labels = ["" if result.proven else f"gap\n{result.gap:.0%}" for result in own]
        axes.bar_label(bars, labels, fontsize=8)
    axes.axhline(limit, color="0.4", linestyle=":", linewidth=1)
    axes.set_xticks(range(len(results)), list(results))
    axes.set(yscale="log", ymargin=0.2, xlabel="products", ylabel="seconds to a proof")
    axes.set_title(f"The paper's bilinear models, with one thread and at most {limit:g} s")
    figure.legend(loc="outside right center")
    figure.savefig(PICTURE, dpi=110)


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
