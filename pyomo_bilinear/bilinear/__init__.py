"""Disjoint bilinear programs, on arrays alone.

`solver` has the order of work, with the stages for packings and for general problems beside it. A
`run` carries points back through each change of variables. The names below are all that the
two-stage solver may use.
"""

from .heuristics.rounding import shrink_factor
from .problem import BilinearProblem
from .run import Run
from .subproblems import ENDLESS_WORK, PackingSubproblem, Subproblem

__all__ = [
    "ENDLESS_WORK",
    "BilinearProblem",
    "PackingSubproblem",
    "Run",
    "Subproblem",
    "shrink_factor",
]
