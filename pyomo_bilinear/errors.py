"""The errors that every layer raises."""

from collections.abc import Sequence

GLOBAL_SOLVER = (
    "a general global solver, such as SCIP: after pip install pyscipopt, call "
    'SolverFactory("scip_direct").solve(model)'
)
NONLINEAR_ROBUST = "A robust model must be linear in its variables; PyROS solves nonlinear ones"
SHOWN = 8  # entries of a long list, in a message or a table


class StructureError(ValueError):
    """The model is outside a method's class, or beyond its precision.

    The message names the component and says what to use instead. The model is unchanged.
    """

    __module__ = "pyomo_bilinear"


class LicenceError(RuntimeError):
    """The user's MILP solver has no licence for a problem."""


class DefectError(RuntimeError):
    """A defect of this package stopped a call that had nothing to return."""


def abridged(names: Sequence[str]) -> str:
    """Join the first few names for a message, and count the others."""
    more = f" and {len(names) - SHOWN:,} more" if len(names) > SHOWN else ""
    return ", ".join(names[:SHOWN]) + more


def check_size(formulation: str, nonzeros: float, limit: float, alternative: str) -> None:
    """Refuse a formulation that would be too large, before it is built."""
    if nonzeros > limit:
        raise StructureError(
            f"{formulation} would have about {nonzeros:,.0f} nonzeros on this model, above the "
            f"limit of {limit:,.0f}. Use {alternative}, or raise max_nonzeros."
        )
