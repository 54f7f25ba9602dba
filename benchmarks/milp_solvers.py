"""The same solves with each MILP solver. The models fit Gurobi's size-limited licence."""

from pyomo_bilinear import instances
from tests.models import datasets, planning

from .measure import header, row
from .peers import ours

SOLVERS = "highs", "gurobi", "scip"
MODELS = {
    "microgrid, 72 steps": lambda: planning.microgrid(72, 9),
    "location, 15 x 15": lambda: instances.location_transportation(15, 15, 5, 100),
}
WITH_DATA = {
    "24 buses, 3 hours": lambda: planning.unit_commitment("case24_ieee_rts", 3, 4, 1),
    "falling demand 4, budget 7": lambda: planning.falling_demand(4, 7),
    "sporttournament18": lambda: datasets.minlplib(
        datasets.DATA / "minlplib" / "integral" / "sporttournament18.json"
    )[0],
}


def _cell(build, solver, limit):
    try:
        result = ours(build(), time_limit=limit, milp_solver=solver)
    except ImportError:
        return "missing"
    except RuntimeError:
        return "licence"
    return result.seconds if result.proven else f"gap {result.gap:.1%}"


def run(full, limit):
    """Seconds to a proof with milp_solver="highs", "gurobi" and "scip"."""
    header("model", *SOLVERS)
    for name, build in (MODELS | (WITH_DATA if datasets.DATA.is_dir() else {})).items():
        row(name, *(_cell(build, solver, limit or 30) for solver in SOLVERS))
