"""The search and the exact solver on the paper's bilinear family."""

import numpy as np

from pyomo_bilinear.instances import bilinear_family
from tests.models import datasets

from .measure import geometric_mean, header, row
from .peers import gurobi, ours, scip

FRESH = 100  # seeds from here on played no part in tuning


def _percent(result):
    return result.missing or f"{100 * result.gap:.3g}%"


def search(full, limit):
    """Quality and time of improve="search"."""
    header(
        "n",
        "instances",
        "best known from",
        "mean share",
        "least share",
        "Algorithm 2's mean share",
        "seconds",
    )
    for n in (20, 50, 100, 200, 300):
        shares, plain, seconds = [], [], []
        for seed in range(FRESH, FRESH + (10 if full else 4)):
            model = bilinear_family(n, seed)
            found = ours(model, "bilinear_round")
            others = (
                [ours(model)]
                if n <= 50
                else [ours(model, "bilinear_round", seed=k) for k in range(1, 9 if full else 4)]
            )
            best = max(result.objective for result in [found, *others])
            shares.append(found.objective / best)
            plain.append(ours(model, "bilinear_round", improve="alternate").objective / best)
            seconds.append(found.seconds)
        source = "proof" if n <= 50 else f"{len(others) + 1} seeds of the search"
        row(
            n,
            len(shares),
            source,
            f"{np.mean(shares):.4f}",
            f"{min(shares):.4f}",
            np.mean(plain),
            np.mean(seconds),
        )

    header("n = 1,000, seed", "Algorithm 2", "search", "value ratio", "time ratio")
    for seed in range(FRESH, FRESH + 3):
        model = bilinear_family(1000, seed)
        plain, found = (
            ours(model, "bilinear_round", improve=improve) for improve in ("alternate", "search")
        )
        row(
            seed,
            plain.objective,
            found.objective,
            found.objective / plain.objective,
            found.seconds / plain.seconds,
        )

    header("n", "our seconds", "ours", "peers' seconds", "Gurobi", "SCIP")
    for n in (40, 100):
        model = bilinear_family(n, FRESH)
        found = ours(model, "bilinear_round")
        seconds = limit or 100 * found.seconds
        peers = (peer(model, seconds) for peer in (gurobi, scip))
        row(
            n,
            found.seconds,
            f"{found.objective:.5f}",
            seconds,
            *(p.missing or f"{p.objective:.5f}" for p in peers),
        )
    if datasets.DATA.is_dir():
        case = datasets.reference("paired_knapsacks")[0]
        model = datasets.paired_knapsacks(case["file"], case["x_problem"], case["y_problem"])
        worst = min(ours(model, "bilinear_round", seed=seed).objective for seed in range(5))
        print(
            f"\nPaired knapsacks: at least {worst:.1f} on five seeds; the reference is "
            f"{case['best']:.1f}"
        )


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
            ", ".join(_percent(peer(m, limit)) for m in models[: 5 if full else 1])
            for peer in (gurobi, scip)
        ]
        seconds = [result.seconds for result in mine]
        row(n, f"{sum(r.proven for r in mine)} of 5", np.median(seconds), max(seconds), *gaps)

    header("n", "time limit", "seconds", "objective", "gap", "bilinear_round's objective")
    for n, seconds in ((100, 30), (1000, 10)):
        model = bilinear_family(n, FRESH)
        mine = ours(model, time_limit=seconds)
        row(
            n,
            seconds,
            mine.seconds,
            f"{mine.objective:.5f}",
            _percent(mine),
            f"{ours(model, 'bilinear_round').objective:.5f}",
        )
