"""The long run. It prints each finding and a tally, and fails if there is any finding."""

import argparse
import math
import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from . import bilinear, two_stage
from .trial import trial

KINDS = {"bilinear": (bilinear.Case, 3000), "two-stage": (two_stage.Case, 1000)}


def _run(job):
    kind, seed = job
    case = KINDS[kind][0](seed)
    if math.isnan(case.optimum):
        return [], "no oracle", 0.0
    try:
        findings, report = trial(case, seed)
    except Exception:
        return [("crashed", traceback.format_exc(limit=-2))], "crashed", 0.0
    return findings, report.status, report.seconds


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.realistic", description=__doc__)
    for kind, (_, count) in KINDS.items():
        parser.add_argument(
            f"--{kind}", type=int, default=count, dest=kind, help="number of models"
        )
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    options, total = vars(parser.parse_args()), 0
    with ProcessPoolExecutor(options["workers"]) as pool:
        for kind in KINDS:
            seeds = range(options["first"], options["first"] + options[kind])
            tally, longest = Counter(), 0.0
            outcomes = pool.map(_run, [(kind, seed) for seed in seeds])
            for seed, (findings, status, seconds) in zip(seeds, outcomes, strict=True):
                for finding, words in findings:
                    print(f"{kind} {seed}: {finding}: {words}", flush=True)
                tally.update([status, *(finding for finding, _ in findings)])
                total, longest = total + len(findings), max(longest, seconds)
            print(
                f"{len(seeds)} {kind} models: {dict(tally)}; the longest took {longest:.1f} s",
                flush=True,
            )
    return int(total > 0)


if __name__ == "__main__":
    sys.exit(main())
