"""This module prints the planning suites' tables."""

import math
from typing import NamedTuple

from tests.models.datasets import DATA
from tests.models.planning.known import Known

from ..measure import geometric_mean, header, percent, row
from .runs import Instance, run
from .textbook import ADVISERS

ROUND, EXACT = "bilinear_round", "bilinear_exact"
_COLUMNS = "model", "solver", "result", "value", "bound", "gap", "known", "over it", "over AFF"
_PEER_LIMIT = 120


class Case(NamedTuple):
    """`limits` has the time limit, or None, of each solver that runs on the instance."""

    instance: Instance
    known: Known
    limits: dict


def skip(what):
    print(f"\nSkipped {what}: no data in {DATA}. Set PYOMO_BILINEAR_DATA.")


def _value(value):
    return f"{value:.8g}" if math.isfinite(value) else "*"


def _print_run(instance, known, solver, result):
    status = "**false claim**" if known.contradicted_by(result) else result.status
    values = _value(result.objective), _value(result.bound), percent(result.gap)
    ends = " to ".join(dict.fromkeys([_value(known.lower), _value(known.upper)]))
    excess = (percent((result.objective - x) / abs(x)) for x in (known.lower, known.affine))
    row(instance, solver, status, *values, ends, *excess, result.seconds, result.megabytes)


def print_cases(cases, full, limit):
    """Print a row for each run. `limit` replaces the limit of each run that has one."""
    for case in cases:
        if not case.instance.available:
            skip(case.instance)
    if cases := [case for case in cases if case.instance.available]:
        header(*_COLUMNS, "seconds", "MB")
    for instance, known, limits in cases:
        if full and instance.builder in ADVISERS:
            limits = limits | {"textbook": _PEER_LIMIT}
        for solver, seconds in limits.items():
            seconds = seconds and (limit or seconds)
            label = f"{solver}, limit {seconds:g} s" if seconds else solver
            _print_run(instance, known, label, run(solver, instance, seconds))


def _needs_a_look(solver, known, result):
    if known.contradicted_by(result) or not result.has_solution:
        return True
    is_open = not result.proven or (known.has_optimum and not known.attained_by(result))
    return is_open and solver != ROUND


def _print_summary(solver, knowns, results):
    pairs = list(zip(knowns, results, strict=True))
    agreeing = sum(known.attained_by(result) for known, result in pairs)
    seconds = [result.seconds for result in results if math.isfinite(result.seconds)]
    gaps = [result.gap for result in results if result.has_solution]
    row(
        solver,
        len(results),
        len(gaps),
        sum(result.proven for result in results),
        f"{agreeing} of {sum(known.has_optimum for known in knowns)}",
        sum(known.contradicted_by(result) for known, result in pairs),
        percent(max(gaps, default=math.nan)),
        max(seconds, default="*"),
        float(sum(seconds)),
    )


def print_series(pairs, solvers, limit):
    """Run each solver on each (instance, known) pair, and return the results by solver."""
    print(f"\n{len(pairs)} instances. Only runs that end open or wrong have a row.")
    header(*_COLUMNS, "seconds", "MB")
    results = {solver: [] for solver in solvers}
    for instance, known in pairs:
        for solver in solvers:
            results[solver].append(run(solver, instance, None if solver == ROUND else limit))
            if _needs_a_look(solver, known, results[solver][-1]):
                _print_run(instance, known, solver, results[solver][-1])
    counts = "instances", "solutions", "proven", "at the known optimum", "false claims"
    header("solver", *counts, "widest gap", "longest, s", "total, s")
    for solver in solvers:
        _print_summary(solver, [known for _, known in pairs], results[solver])
    return results


def print_against_textbook(pairs, our_results, limit):
    """Where the textbook loop ends at its limit, the true ratio of the times is larger."""
    header("model", f"{EXACT}, s", "result", "textbook, s", "result", "value", "time ratio")
    ratios, is_cut_short = [], False
    for (instance, known), mine in zip(pairs, our_results, strict=True):
        peer = run("textbook", instance, limit)
        ratios.append(peer.seconds / mine.seconds if mine.proven else math.nan)
        is_cut_short |= not peer.proven
        status = "**false claim**" if known.contradicted_by(peer) else peer.status
        theirs = peer.seconds, status, _value(peer.objective)
        row(instance, mine.seconds, mine.status, *theirs, ratios[-1])
    if all(map(math.isfinite, ratios)):
        print(f"\nGeometric mean: {'over ' * is_cut_short}{geometric_mean(ratios):.3g}")
