"""This package solves disjoint bilinear programs, on arrays alone.

`strategy` lists the methods that take part, `solver` runs that list, and `methods` carries each
out. A *side* is always one of the two blocks of variables, x or y, with its rows. "The paper" is
El Housni, Foussoul and Goyal (2021). The two-stage solver may use only the names below.
"""

from .heuristics.rounding import shrink_factor
from .presolve.dominance import dominated_side
from .problem import BilinearProblem
from .run import Run
from .subproblems import ENDLESS_WORK, PackingSubproblem, Subproblem

__all__ = [
    "ENDLESS_WORK",
    "BilinearProblem",
    "PackingSubproblem",
    "Run",
    "Subproblem",
    "dominated_side",
    "shrink_factor",
]
