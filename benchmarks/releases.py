"""The bilinear solvers beside the release, and on one core beside two."""

from tests.models import datasets

from .family import FRESH
from .measure import geometric_mean, header, row
from .planning.runs import Instance, run, run_release


def _percent(share):
    return f"{100 * share:.3g}%"


def quick_bounds(full, limit):
    """The quick answer's gap and time on the paper's family and on sparse cuts."""
    header(
        "model", "gap", "the release's", "seconds", "the release's", "short of best", "the release"
    )
    instances = [Instance("bilinear_family", n, FRESH) for n in (20, 100, 300, 1000)]
    graphs = ("G11", "G32", "G57", "G81") if datasets.DATA.is_dir() else ()
    for instance in instances + [Instance("largest_cut", name) for name in graphs]:
        both = [runner("bilinear_round", instance, patience=120) for runner in (run, run_release)]
        is_cut = instance.builder == "largest_cut"
        best = datasets.best_cut(*instance.arguments) if is_cut else max(r.objective for r in both)
        gaps, seconds = [_percent(r.gap) for r in both], [r.seconds for r in both]
        row(instance, *gaps, *seconds, *(_percent(1 - r.objective / best) for r in both))
    header("bilinear_exact on", "limit", "gap")
    for instance, seconds in (
        (Instance("bilinear_family", 300, FRESH), 60),
        (Instance("two_stage_family", 300), 20),
    ):
        row(
            instance,
            limit or seconds,
            _percent(run("bilinear_exact", instance, limit or seconds).gap),
        )


def proofs(full, limit):
    """Proofs at n = 50 to 100; the release is stopped once it has taken four times as long."""
    limit = limit or (600 if full else 60)
    header("n", "seed", "ours, s", "gap", "the release, s", "gap", "ratio")
    for n in (50, 70, 100):
        ratios = []
        for seed in range(FRESH, FRESH + 5):
            instance = Instance("bilinear_family", n, seed)
            mine = run("bilinear_exact", instance, limit)
            old_limit = 4 * mine.seconds if mine.proven and not full else limit
            old = run_release("bilinear_exact", instance, old_limit)
            ratio = "*"  # without our proof, only the gaps compare
            if mine.proven:
                ratios.append(old.seconds / mine.seconds)
                ratio = f"{'' if old.proven else 'over '}{ratios[-1]:.3g}"
            row(n, seed, mine.seconds, _percent(mine.gap), old.seconds, _percent(old.gap), ratio)
        if ratios:
            row(n, f"geometric mean of {len(ratios)}", *[""] * 4, geometric_mean(ratios))
