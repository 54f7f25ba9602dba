"""This module lists the planning suite's parts, with their instances and time limits."""

from tests.models.planning import known
from tests.models.planning.known import Known

from .runs import Instance
from .tables import EXACT, ROUND, Case, print_against_textbook, print_cases, print_series, skip

BOTH = {EXACT: 120, ROUND: None}


def microgrids(full, limit):
    """Microgrids of 24 and 96 steps, against the textbook loop."""
    limits = BOTH | {"textbook": 120}
    cases = [
        Case(Instance("microgrid", 24, 6), known.MICROGRID_24, limits),
        Case(Instance("microgrid", 96, 12), known.MICROGRID_96, limits),
    ]
    print_cases(cases, full, limit)


def grids(full, limit):
    """Unit commitment on 14 buses, with and without shedding, and on 24."""
    cases = [
        Case(
            Instance("unit_commitment", "case14_ieee", hours, 5, 2, shedding),
            known.GRID_14 if hours == 6 and shedding else Known(),
            BOTH,
        )
        for hours in (6, 24)
        for shedding in (True, False)
    ]
    larger = Instance("unit_commitment", "case24_ieee_rts", 24, 8, 3)
    print_cases([*cases, Case(larger, known.GRID_24, {EXACT: 60, ROUND: 60})], full, limit)


def production(full, limit):
    """Production planning on shared machines."""
    instance = Instance("production", 5, 12, 6, 0)
    print_cases([Case(instance, known.PRODUCTION, BOTH | {EXACT: 60})], full, limit)


def lots(full, limit):
    """Lot sizing for 20 and 30 stores, against RSOME."""
    limits = BOTH | {"RSOME": None}
    cases = [
        Case(Instance("lot_sizing", 20, 0), known.LOT_SIZING_20, limits),
        Case(Instance("lot_sizing", 30, 0), known.LOT_SIZING_30, limits | {EXACT: 60}),
    ]
    print_cases(cases, full, limit)


def demand(full, limit):
    """The 90 published optima of falling demand, against the textbook loop."""
    optima = known.falling_demand_optima()
    if not (pairs := [(Instance("falling_demand", *each), value) for each, value in optima]):
        return skip("falling demand")
    mine = print_series(pairs, [EXACT], limit or 60)[EXACT]
    # With nine budgets to a market, every tenth instance has another market and another budget.
    sample = slice(None, None, 1 if full else 10)
    print_against_textbook(pairs[sample], mine[sample], limit or 60)


def large_demand(full, limit):
    """Falling demand with 20 sites and 40 customers, and with 50 and 100."""
    cases = [
        Case(Instance("falling_demand", (20, 40), 12), known.FALLING_DEMAND_20_40, BOTH),
        Case(Instance("falling_demand", (50, 100), 30), Known(), {ROUND: None}),
    ]
    print_cases(cases, full, limit)


def _site_failures(sizes, full, limit):
    pairs = [
        (Instance("site_failures", *arguments), value)
        for arguments, value in known.site_failure_values()
        if arguments[0] in sizes
    ]
    if not pairs:
        return skip("site failures")
    print_series(pairs, [ROUND, EXACT, "textbook"] if full else [ROUND, EXACT], limit or 60)


def sites(full, limit):
    """The 48 instances of site failures with up to 15 sites."""
    _site_failures((10, 15), full, limit)


def large_sites(full, limit):
    """The 33 instances of site failures with 20 or 25 sites."""
    _site_failures((20, 25), full, limit)


def family(full, limit):
    """The paper's two-stage family."""
    limits = {10: {EXACT: 120}, 15: {EXACT: 120}, 20: BOTH, 40: BOTH | {EXACT: 20}}
    cases = [Case(Instance("two_stage_family", n), known.family(n), limits[n]) for n in limits]
    print_cases(cases, full, limit)


PARTS = {
    "planning-microgrid": microgrids,
    "planning-grid": grids,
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
