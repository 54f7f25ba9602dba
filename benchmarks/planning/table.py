"""The table of single instances: a row for each run, peers before the run they are set against."""

import math
from typing import NamedTuple

from tests.models.datasets import DATA

from ..measure import header, row
from .comparison import excess, share_text, speedup, value_text
from .known import Known
from .runs import Instance, patience_for, run, run_release
from .targets import Target
from .textbook import ADVISERS

PEER_LIMIT = 120  # for textbook generation where our own run has no limit


class Case(NamedTuple):
    instance: Instance
    known: Known
    round: Target | None = None
    exact: Target | None = None


def _peers(case, solver, target, full):
    names = [target.peer] if target.peer else []
    if full:
        names.append("release")
        last_solver = "bilinear_exact" if case.exact else "bilinear_round"
        if solver == last_solver and case.instance.builder in ADVISERS:
            names.append("textbook")
    return list(dict.fromkeys(names))


def _run_peer(name, solver, instance, limit, patience):
    if name == "release":
        return run_release(solver, instance, limit, patience)
    if name == "RSOME":
        return run(name, instance, patience=patience)
    return run(name, instance, limit or min(patience, PEER_LIMIT))


def _print(case, solver, result, reference, ratio="", verdict=""):
    status = "**false claim**" if case.known.contradicted_by(result) else result.status
    values = value_text(result.objective), value_text(result.bound), share_text(result.gap)
    distance = value_text(reference), share_text(excess(result, reference))
    effort = result.seconds, result.megabytes
    row(case.instance, solver, status, *values, *distance, *effort, ratio, verdict)


def _measure(case, solver, target, full, limit, proven_bound=-math.inf):
    """Print the peers' rows and ours, and return our run."""
    time_limit = target.limit and (limit or target.limit)
    patience = patience_for(limit) if limit else target.patience
    reference = case.known.affine if target.of_affine else case.known.lower
    if reference == -math.inf:
        reference = proven_bound
    peers = {}
    for name in _peers(case, solver, target, full):
        peers[name] = peer = _run_peer(name, solver, case.instance, time_limit, patience)
        if name == "RSOME" and peer.has_plan:
            reference = peer.objective
        _print(case, f"release, {solver}" if name == "release" else name, peer, reference)
    mine, peer = run(solver, case.instance, time_limit, patience), peers.get(target.peer)
    ratio = speedup(mine, peer) if target.faster else ""
    label = f"{solver}, limit {time_limit:g} s" if time_limit else solver
    _print(case, label, mine, reference, ratio, target.verdict(mine, reference, peer))
    return mine


def print_table(cases, full, limit):
    """The reference is the best known lower bound, or AFF where the target says so.

    Where no bound is known, `bilinear_round` is set against the one that `bilinear_exact` proves.
    `limit` replaces each time limit. A run that has none gets none, but is stopped soon after.
    """
    for case in cases:
        if not case.instance.available:
            print(f"\nSkipped {case.instance}: no data in {DATA}. Set PYOMO_BILINEAR_DATA.")
    cases = [case for case in cases if case.instance.available]
    if cases:
        values = "value", "bound", "gap", "reference", "over it"
        header("model", "solver", "result", *values, "seconds", "MB", "time ratio", "target")
    for case in cases:
        proven_bound = -math.inf
        if case.exact:
            proven_bound = _measure(case, "bilinear_exact", case.exact, full, limit).bound
        if case.round:
            _measure(case, "bilinear_round", case.round, full, limit, proven_bound)
