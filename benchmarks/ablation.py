"""This suite leaves out one entry of the strategy at a time, to show what each one gains.

Each model is solved with the full strategy on two seeds. The first solve shows which entries take
a turn, and the difference between the two estimates the noise. Each of those entries is then left
out, on the first seed. Gaps are compared first, then each of the two bounds, and then CPU times.
"""

import json
import logging
import math
import multiprocessing
import time
from collections import defaultdict
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_bilinear.runtime.strategy import LOG, leaving_out

from . import ablation_models
from .measure import apart, header, percent, row

SOLVERS = {"round": "bilinear_round", "exact": "bilinear_exact"}
WORKERS = 2
# Two seeds often give the same result, so the noise is never taken to be less than an amount and
# a share of the full strategy's figure.
GAP_NOISE, TIME_NOISE = (2e-4, 0.1), (0.3, 0.25)
BOUND_NOISE = 2e-3  # relative, of one bound
ROUNDING = 1e-5  # by which a bound may pass another solve's objective, relative to it


class Job(NamedTuple):
    model: str
    solver: str
    limit: float
    seed: int = 0
    left_out: str = ""


class Outcome(NamedTuple):
    """The optimum lies in [lower, upper]. `entries` are those that took a turn."""

    status: str
    seconds: float
    lower: float = -math.inf
    upper: float = math.inf
    entries: tuple = ()

    @property
    def gap(self):
        """Return the gap relative to the larger bound. It is at most 1, as without a solution."""
        if self.status == "optimal" or self.lower == self.upper:
            return 0.0
        width = self.upper - self.lower
        size = max(abs(self.lower), abs(self.upper))
        return min(width / size, 1.0) if math.isfinite(width) else 1.0

    @property
    def finished(self):
        return self.status in ("optimal", "feasible")

    def contradicts(self, other):
        lower, upper = max(self.lower, other.lower), min(self.upper, other.upper)
        return lower > upper + ROUNDING * max(abs(upper), 1.0)


class Effect(NamedTuple):
    """`sign` is 1 if the result is worse without the entry, -1 if better, and 0 within the noise.

    By `size`, any change in the gap is larger than any change in the time.
    """

    sign: int = 0
    size: tuple = ()
    text: str = ""


class _Turns(logging.Handler):
    def __init__(self):
        super().__init__()
        self.entries = set()

    def emit(self, record):
        if hasattr(record, "entry"):
            self.entries.add(record.entry)


def _solve(job):
    """Solve in a process of its own, since the logger and `leaving_out` are the process's."""
    model, turns = ablation_models.available()[job.model](), _Turns()
    LOG.addHandler(turns)
    LOG.setLevel(logging.DEBUG)
    LOG.propagate = False
    solver, start = pyo.SolverFactory(SOLVERS[job.solver]), time.process_time()
    try:
        with leaving_out(job.left_out):
            results = solver.solve(
                model, time_limit=job.limit, seed=job.seed, threads=1, load_solutions=False
            )
    except Exception as error:  # a strategy that lacks an entry may have no way to go on
        return Outcome(f"failed: {error!r}", time.process_time() - start)
    seconds, report = time.process_time() - start, results.report
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    sign = 1 if objective.is_minimizing() else -1
    value = sign * math.inf if report.objective is None else report.objective
    lower, upper = (report.bound, value)[::sign]
    status = "failed" if "The solve ended early" in report.message else report.status
    return Outcome(status, seconds, float(lower), float(upper), sorted(turns.entries))


def _solve_apart(job):
    return apart(_solve, job, timeout=2 * job.limit + 30)[0] or Outcome("stopped", job.limit)


def _beyond_noise(value, pair, least_noise):
    """Return 1 if `value` is above both of a pair by more than the noise, -1 if below, else 0."""
    low, high = sorted(pair)
    noise = max(high - low, least_noise[0], least_noise[1] * high)
    return (value > high + noise) - (value < low - noise)


def effect(without, full, second):
    """Compare a solve without an entry with the full strategy's solves on two seeds."""
    if sign := _beyond_noise(without.gap, (full.gap, second.gap), GAP_NOISE):
        text = f"gap {percent(full.gap)} to {percent(without.gap)}"
        return Effect(sign, (1, abs(without.gap - full.gap)), text)
    for name, worse in (("lower", -1), ("upper", 1)):  # a wide gap would hide a change in one
        value, *pair = (worse * getattr(each, name) for each in (without, full, second))
        if math.isfinite(value + sum(pair)) and pair[0] and full.gap:
            change = (value - pair[0]) / abs(pair[0])
            if sign := _beyond_noise(value, pair, (BOUND_NOISE * abs(pair[0]), 0.0)):
                return Effect(sign, (1, abs(change)), f"{name} bound by {percent(abs(change))}")
    sign = _beyond_noise(without.seconds, (full.seconds, second.seconds), TIME_NOISE)
    # A solve that the limit ended is not quicker, but only had less of the processor.
    if sign and (full.finished and second.finished if sign > 0 else without.finished):
        text = f"{full.seconds:.3g} s to {without.seconds:.3g} s"
        return Effect(sign, (0, abs(math.log(without.seconds / full.seconds))), text)
    return Effect()


def _outcomes(jobs, follow_ups, cache):
    """Yield each job and its outcome as it ends. `follow_ups(job)` then gives further jobs."""
    lines = cache.read_text().splitlines() if cache.exists() else []
    cached = {Job(*job): Outcome(*outcome) for job, outcome in map(json.loads, lines)}
    waiting, running = jobs[::-1], {}
    with ThreadPoolExecutor(WORKERS) as pool, cache.open("a") as file:
        while waiting or running:
            if waiting and waiting[-1] in cached:
                job = waiting.pop()
                outcome = cached[job]
            elif waiting and len(running) < WORKERS:
                job = waiting.pop()
                running[pool.submit(_solve_apart, job)] = job
                continue
            else:
                future = wait(running, return_when=FIRST_COMPLETED).done.pop()
                job, outcome = running.pop(future), future.result()
                print(json.dumps([job, outcome]), file=file, flush=True)
            yield job, outcome
            waiting += follow_ups(job)[::-1]


def _print_summary(solver, effects):
    print(f"\n### {SOLVERS[solver]}")
    header("entry", "ran on", "worse without", "better without", "largest loss", "largest gain")
    for entry, by_model in sorted(effects.items()):
        losses, gains = (
            [
                (each.size, f"{each.text} on {model}")
                for model, each in by_model
                if each.sign == sign
            ]
            for sign in (1, -1)
        )
        largest = (max(changes)[1] if changes else "" for changes in (losses, gains))
        row(entry, len(by_model), len(losses), len(gains), *largest)


def _matches(name, patterns):
    return not patterns or any(fnmatch(name, pattern) for pattern in patterns)


def run(full, limit, solver=None, entries=(), models=(), cache="ablation.jsonl"):
    """What each entry of the strategy gains, on a spread of models."""
    names, solvers = list(ablation_models.available()), [solver] if solver else list(SOLVERS)
    for pattern in models:
        if not any(fnmatch(name, pattern) for name in names):
            raise SystemExit(f"No model matches '{pattern}'. These have data: {', '.join(names)}.")
    limit = limit or (60.0 if full else 10.0)
    jobs = [Job(name, each, limit) for name in names if _matches(name, models) for each in solvers]
    outcomes, effects = {}, {each: defaultdict(list) for each in solvers}

    def follow_ups(job):
        if job.left_out:
            return []
        wanted = [
            name for name in outcomes[job._replace(seed=0)].entries if _matches(name, entries)
        ]
        if job.seed == 0:
            return [job._replace(seed=1)] if wanted else []
        return [job._replace(seed=0, left_out=name) for name in wanted]

    multiprocessing.set_forkserver_preload([__name__])
    print(f"\nSolves that are in {cache} are not repeated. Delete it when the package changes.")
    header("model", "solver", "without", "status", "gap", "CPU s", "effect")
    for job, outcome in _outcomes(jobs, follow_ups, Path(cache)):
        outcomes[job], verdict = outcome, ""
        first = outcomes[job._replace(seed=0, left_out="")]
        if job.left_out:
            found = effect(outcome, first, outcomes[job._replace(seed=1, left_out="")])
            effects[job.solver][job.left_out].append((job.model, found))
            verdict = ("", "worse", "better")[found.sign]
        if outcome.contradicts(first):
            verdict = "**contradicts the full strategy**"
        without = job.left_out or f"nothing, seed {job.seed}"
        figures = outcome.status, percent(outcome.gap), outcome.seconds
        row(job.model, job.solver, without, *figures, verdict)
    for each in solvers:
        _print_summary(each, effects[each])
