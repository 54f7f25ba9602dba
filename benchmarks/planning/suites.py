"""The planning suite's parts: which instances are run, and what is asked on each."""

from tests.models.datasets import DATA

from . import known
from .known import Known
from .runs import Instance
from .series import print_against_textbook, print_series
from .table import Case, print_table
from .targets import Target

CLOSE = Target(within=0.002)
PROVEN = Target(limit=120, proven=True)


def microgrids(full, limit):
    """Microgrids of 24 and 96 steps, against textbook generation."""
    beside_textbook = Target(limit=120, proven=True, peer="textbook")
    beats_textbook = Target(limit=120, proven=True, peer="textbook", faster=3)
    cases = [
        Case(Instance("microgrid", 24, 6), known.MICROGRID_24, CLOSE, beside_textbook),
        Case(Instance("microgrid", 96, 12), known.MICROGRID_96, CLOSE, beats_textbook),
    ]
    print_table(cases, full, limit)


def grids(full, limit):
    """Unit commitment on 14 buses, with and without shedding, and on 24."""
    cases = [
        Case(
            Instance("unit_commitment", "case14_ieee", hours, 5, 2, shedding),
            known.GRID_14 if hours == 6 and shedding else Known(),
            CLOSE,
            PROVEN,
        )
        for hours in (6, 24)
        for shedding in (True, False)
    ]
    larger = Case(
        Instance("unit_commitment", "case24_ieee_rts", 24, 8, 3),
        known.GRID_24,
        round=Target(limit=60, within=0.01),
        exact=Target(limit=60, gap=0.003),
    )
    print_table([*cases, larger], full, limit)


def large_grid(full, limit):
    """Unit commitment on 118 buses, with its peak memory."""
    instance = Instance("unit_commitment", "case118_ieee", 24, 10, 3)
    target = Target(limit=600, gap=0.03, megabytes=4000)
    print_table([Case(instance, known.GRID_118, round=target)], full, limit)


def production(full, limit):
    """Production planning, against the release."""
    case = Case(
        Instance("production", 5, 12, 6, 0),
        known.PRODUCTION,
        round=Target(within=0.01, peer="release", faster=5),
        exact=Target(limit=60, gap=0.002),
    )
    print_table([case], full, limit)


def lots(full, limit):
    """Lot sizing for 20 and 30 stores, against RSOME and the release."""
    beats_rsome = Target(within=0.01, of_affine=True, peer="RSOME", faster=3)
    beats_release = Target(limit=120, proven=True, peer="release", faster=5)
    narrow = Target(limit=60, gap=0.01)
    cases = [
        Case(Instance("lot_sizing", 20, 0), known.LOT_SIZING_20, beats_rsome, beats_release),
        Case(Instance("lot_sizing", 30, 0), known.LOT_SIZING_30, beats_rsome, narrow),
    ]
    print_table(cases, full, limit)


def _no_data():
    print(f"\nSkipped: no data in {DATA}. Set PYOMO_BILINEAR_DATA.")


def demand(full, limit):
    """The 90 published optima of falling demand, against textbook generation."""
    if not (pairs := known.falling_demand_optima()):
        return _no_data()
    mine = print_series(pairs, ["bilinear_exact"], 60, limit)["bilinear_exact"]
    # With nine budgets to a market, every tenth instance has another market and another budget.
    sample = slice(None, None, 1 if full else 10)
    print_against_textbook(pairs[sample], mine[sample], limit or 60, wanted=5)


def large_demand(full, limit):
    """Falling demand with 20 sites and 40 customers, and with 50 and 100."""
    cases = [
        Case(
            Instance("falling_demand", (20, 40), 12),
            known.FALLING_DEMAND_20_40,
            round=Target(),
            exact=Target(limit=120, gap=0.01),
        ),
        Case(Instance("falling_demand", (50, 100), 30), Known(), round=Target(patience=900)),
    ]
    print_table(cases, full, limit)


def _site_failures(sizes, full, limit):
    pairs = [pair for pair in known.site_failure_values() if pair[0].arguments[0] in sizes]
    if not pairs:
        return _no_data()
    solvers = ["bilinear_round", "bilinear_exact"]
    print_series(pairs, [*solvers, "textbook"] if full else solvers, 60, limit)


def sites(full, limit):
    """The 48 instances of site failures with up to 15 sites."""
    _site_failures((10, 15), full, limit)


def large_sites(full, limit):
    """The 33 instances of site failures with 20 or 25 sites."""
    _site_failures((20, 25), full, limit)


def family(full, limit):
    """The paper's two-stage family, against AFF and the release."""
    near_affine = Target(within=0.02, of_affine=True)
    no_slower = Target(limit=120, proven=True, peer="release", faster=1)
    no_wider = Target(limit=20, peer="release", no_wider=True)
    targets = {
        10: (None, no_slower),
        15: (None, no_slower),
        20: (near_affine, no_slower),
        40: (near_affine, no_wider),
    }
    cases = [Case(Instance("two_stage_family", n), known.family(n), *targets[n]) for n in targets]
    print_table(cases, full, limit)


PARTS = {
    "planning-microgrid": microgrids,
    "planning-grid": grids,
    "planning-grid118": large_grid,
    "planning-production": production,
    "planning-lots": lots,
    "planning-demand": demand,
    "planning-demand-large": large_demand,
    "planning-sites": sites,
    "planning-sites-large": large_sites,
    "planning-family": family,
}


def run(full, limit):
    """Every planning-* suite in turn."""
    for name, part in PARTS.items():
        print(f"\n### {name}", flush=True)
        part(full, limit)
