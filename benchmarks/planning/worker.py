"""One run, in the process that `runs` starts for it: a pickled job in, a JSON file out."""

import json
import pickle
import resource
import sys
from pathlib import Path

import pyomo_bilinear as pb
from tests.models import datasets

from ..peers import ours
from . import models, textbook
from .rsome_policy import rsome_lot_sizing


def _solve(solver, builder, arguments, limit):
    if solver == "RSOME":
        return rsome_lot_sizing(*arguments)
    source = next(each for each in (pb.instances, models, datasets) if hasattr(each, builder))
    model = getattr(source, builder)(*arguments)
    if solver == "textbook":
        return textbook.solve(model, textbook.ADVISERS[builder](model, *arguments), limit)
    return ours(model, solver, time_limit=limit)


def main():
    result = _solve(*pickle.load(sys.stdin.buffer))
    answer = {name: float(getattr(result, name)) for name in ("seconds", "objective", "bound")}
    answer["proven"], answer["missing"] = bool(result.proven), result.missing
    answer["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    # A file, since solvers write to the standard output too.
    Path(sys.argv[1]).write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
