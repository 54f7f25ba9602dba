"""Long series of instances: a summary, and rows only for the runs that need a look."""

from ..measure import header, row
from .comparison import mean_speedup, share_text, speedup, value_text
from .runs import patience_for, run

PATIENCE = 300  # for a run without a time limit


def _needs_a_look(solver, known, result):
    if known.contradicted_by(result) or not result.has_plan:
        return True
    if solver == "bilinear_round":
        return False
    return not result.proven or (known.has_optimum and not known.attained_by(result))


def _print_run(instance, known, solver, result):
    status = "**false claim**" if known.contradicted_by(result) else result.status
    values = value_text(result.objective), value_text(result.bound), share_text(result.gap)
    ends = dict.fromkeys([value_text(known.lower), value_text(known.upper)])
    row(instance, solver, status, *values, " to ".join(ends), result.seconds)


def _print_summary(solver, knowns, results):
    pairs = list(zip(knowns, results, strict=True))
    agreeing = sum(known.attained_by(result) for known, result in pairs)
    seconds = [result.seconds for result in results if result.seconds >= 0]  # failures have none
    gaps = [result.gap for result in results if result.has_plan]
    row(
        solver,
        len(results),
        len(gaps),
        sum(result.proven for result in results),
        f"{agreeing} of {sum(known.has_optimum for known in knowns)}",
        sum(known.contradicted_by(result) for known, result in pairs),
        share_text(max(gaps)) if gaps else "*",
        max(seconds, default="*"),
        float(sum(seconds)),
    )


def print_series(pairs, solvers, own_limit, limit):
    """Run each solver on each (instance, known) pair; return the runs by solver."""
    print(f"\n{len(pairs)} instances. Only runs that end open or wrong have a row.")
    header("model", "solver", "result", "value", "bound", "gap", "known", "seconds")
    patience = patience_for(limit) if limit else PATIENCE
    results = {solver: [] for solver in solvers}
    for instance, known in pairs:
        for solver in solvers:
            time_limit = None if solver == "bilinear_round" else limit or own_limit
            result = run(solver, instance, time_limit, patience)
            results[solver].append(result)
            if _needs_a_look(solver, known, result):
                _print_run(instance, known, solver, result)
    counts = "instances", "plans", "proven", "at the known optimum", "false claims"
    header("solver", *counts, "widest gap", "longest, s", "total, s")
    for solver in solvers:
        _print_summary(solver, [known for _, known in pairs], results[solver])
    return results


def print_against_textbook(pairs, our_runs, limit, wanted):
    header("model", "bilinear_exact, s", "result", "textbook, s", "result", "value", "time ratio")
    speedups = []
    for (instance, known), mine in zip(pairs, our_runs, strict=True):
        peer = run("textbook", instance, limit)
        speedups.append(speedup(mine, peer))
        status = "**false claim**" if known.contradicted_by(peer) else peer.status
        theirs = peer.seconds, status, value_text(peer.objective)
        row(instance, mine.seconds, mine.status, *theirs, speedups[-1])
    print(f"\nGeometric mean: {mean_speedup(speedups)}; the target is {wanted}.")
