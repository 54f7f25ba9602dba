"""What is known of the instances' optima, and whether a run contradicts it."""

import csv
import math
from typing import NamedTuple

from ..datasets import DATA, reference

ROUNDING = 1e-5  # some values are given to six digits
PROOF_GAP = 1e-4


class Known(NamedTuple):
    """The optimum is within [lower, upper]; `affine` is the cost of the best affine policy."""

    lower: float = -math.inf
    upper: float = math.inf
    affine: float = math.nan

    def contradicted_by(self, run):
        bound_too_high = run.bound > self.upper + ROUNDING * abs(self.upper)
        guarantee_too_low = run.objective < self.lower - ROUNDING * abs(self.lower)
        return bound_too_high or guarantee_too_low

    @property
    def has_optimum(self):
        return self.lower == self.upper

    def attained_by(self, run):
        distance = abs(run.objective - self.lower)
        return self.has_optimum and distance <= (PROOF_GAP + ROUNDING) * abs(self.lower)


def optimum(value):
    return Known(value, value)


# Masters' bounds and guarantees that were computed apart from this package.
MICROGRID_24 = optimum(5884.7652)
MICROGRID_96 = optimum(5137.9824)
GRID_14 = optimum(16959.8906)
GRID_24 = Known(606733, 608127)
FALLING_DEMAND_20_40 = Known(lower=-164018)

# The upper values are from this package's own solves. The affine ones are RSOME's.
PRODUCTION = Known(37971.05, 38139.61)
LOT_SIZING_20 = Known(2196.951 * (1 - PROOF_GAP), 2196.951, affine=2287.8645)
LOT_SIZING_30 = Known(2698.83, 2817.57, affine=2817.57)


def _records(folder, name):
    if not (DATA / folder).is_dir():
        return []
    with (DATA / folder / name).open() as file:
        return list(csv.DictReader(file))


def falling_demand_optima():
    """Pairs of the builder's arguments and Ardestani-Jaafari and Delage's published optimum."""
    return [
        (
            (int(record["instance"]), int(record["Gamma"])),
            optimum(-float(record["exact_profit"])),
        )
        for record in _records("falling_demand", "optima.csv")
    ]


def site_failure_values():
    """Up to 15 sites the optimum was enumerated; beyond, the range is from H. Lefebvre's log."""
    pairs = []
    for record in _records("site_failures", "values.csv"):
        sites, customers, budget = (int(record[key]) for key in ("sites", "customers", "budget"))
        arguments = sites, customers, float(record["share"]), budget
        known = Known(float(record["logged_lower"]), float(record["logged_upper"]))
        if record["enumerated_optimum"]:
            known = optimum(float(record["enumerated_optimum"]))
        pairs.append((arguments, known))
    return pairs


def family(n):
    records = reference("two_stage_family") if (DATA / "reference.json").is_file() else []
    for record in records:
        if (record["n"], record["L"], record["seed"]) == (n, 20, 0):
            lower, upper = record.get("optimum", -math.inf), record.get("optimum", record["affine"])
            return Known(lower, upper, record["affine"])
    return Known()
