"""Disjoint bilinear and two-stage robust linear programs for Pyomo.

Importing this package registers the solvers `bilinear_round` and `bilinear_exact`, and the
`bilinear.*` and `robust.*` transformations. To learn a solver's options, call
`help(pyo.SolverFactory("bilinear_round").solve)`. The names in `__all__` and the module
`instances` are public, and every other module is private.
"""

from . import _moved, instances
from ._version import __version__
from .errors import StructureError
from .modeling.reading.budgeted_set import BudgetedSet
from .modeling.reading.declaration import _Stored, declare_two_stage
from .modeling.reading.distributions import CVaR, Scenarios, Wasserstein
from .modeling.reading.fitted_set import _FittedSet, fit_set  # noqa: F401
from .modeling.reading.packing_set import PackingSet
from .modeling.results.affine_policy import AffinePolicy
from .modeling.results.evaluation import Evaluation
from .modeling.results.piecewise_policy import PiecewisePolicy
from .modeling.results.policy import get_policy
from .modeling.results.recourse_policy import RecoursePolicy
from .modeling.results.report import Report
from .modeling.results.tree_policy import _TreePolicy  # noqa: F401
from .plugins import solvers as _solvers  # noqa: F401
from .plugins import transformations as _transformations  # noqa: F401
from .plugins.applied import _Token, pull_back
from .plugins.evaluating import evaluate
from .plugins.solving import worst_case

__all__ = [
    "AffinePolicy",
    "BudgetedSet",
    "CVaR",
    "Evaluation",
    "PackingSet",
    "PiecewisePolicy",
    "RecoursePolicy",
    "Report",
    "Scenarios",
    "StructureError",
    "Wasserstein",
    "__version__",
    "declare_two_stage",
    "evaluate",
    "fit_set",
    "get_policy",
    "instances",
    "pull_back",
    "worst_case",
]

# Pickles name these classes here, so the private ones must keep their names too.
_PICKLED = AffinePolicy, PackingSet, RecoursePolicy, Report, StructureError, _Stored
_moved.keep_old_paths({kind.__name__: kind for kind in _PICKLED} | {"Applied": _Token})
