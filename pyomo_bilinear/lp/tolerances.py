"""This module lists the tolerances that several modules share, from the finest to the coarsest.

Each applies to scaled data, and leaves room for the errors that those before it allow. One that
only a single module needs is named at the top of that module.
"""

# Relative to the terms of a sum: its own rounding error.
SUM_ROUNDING = 1e-14
# A result this small beside its terms is 0, and a bound summed from multipliers is padded by this.
CANCELLED = 1e-13
# Data that differ by this, relatively, were meant to be equal.
DATA_ROUNDING = 1e-12
# A coefficient, range or slack this small is what the two above leave after some elimination.
NOISE = 1e-11
# A ray proves a problem unbounded, so it must meet its rows more closely than an LP promises.
RAY_ACCURACY = 1e-10
# HiGHS's primal and dual tolerance. No LP can see a smaller difference, so none is acted on.
LP_ACCURACY = 1e-9
# A reduced cost that counts as 0 where its variable has no bound; HiGHS leaves ones near its own.
ZERO_REDUCED_COST = 1e-8
# The largest relative violation of a point that is kept.
FEASIBILITY = 1e-7
# The total violation up to which a scenario is met; a master's point has FEASIBILITY in a few rows.
SHORTFALL = 3e-7
# What users' solvers allow, and so what values that come from the user are held to.
USER_TOLERANCE = 1e-6
# The widest default among the common MILP solvers, by which a user's integer may be fractional.
INTEGRALITY = 1e-5
