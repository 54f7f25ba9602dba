import argparse
import platform
from importlib.metadata import version

from tests.models import datasets

from . import (
    ablation,
    decisions,
    distributions,
    engine,
    family,
    grids,
    limits,
    lp_path,
    milp_solvers,
    periods,
    products,
    public,
    tables,
    unseen,
)
from .counterparts import suites as counterparts
from .planning import suites as planning

SUITES = {
    "lp-path": lp_path.run,
    "exact": family.exact,
    "quick-bounds": family.quick_bounds,
    "proofs": family.proofs,
    "qplib": public.qplib,
    "scs": engine.against_scs,
    "kernel": public.kernel,
    "minlplib": public.minlplib,
    "products": products.against_peers,
    "interdiction": products.against_milps,
    "planning": planning.run,
    **planning.PARTS,
    "grids": grids.run,
    "unseen": unseen.run,
    "binary-recourse": unseen.binary_recourse,
    "evaluate": decisions.evaluation,
    "sweeps": decisions.sweeps,
    "rolling-horizon": decisions.rolling_horizon,
    "balls": distributions.balls,
    "scenarios": distributions.scenarios,
    "many-servers": distributions.many_servers,
    "periods": periods.run,
    "netlib": counterparts.robust_netlib,
    "netlib-growth": counterparts.growth,
    "ellipsoid": counterparts.ellipsoid,
    "limits": limits.growth,
    "cores": limits.cores,
    "milp-solvers": milp_solvers.run,
    "tables": tables.run,
    "ablation": ablation.run,
}
NEED_DATA = {
    "binary-recourse",
    "grids",
    "many-servers",
    "kernel",
    "minlplib",
    "qplib",
    "netlib",
    "netlib-growth",
}


def main():
    listing = "\n".join(
        f"  {name:<23}{suite.__doc__.splitlines()[0]}" for name, suite in SUITES.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        epilog=f"suites:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="+", choices=SUITES, metavar="suite")
    parser.add_argument("--full", action="store_true", help="every size, seed and peer; hours")
    parser.add_argument(
        "--limit", type=float, help="seconds for one run, in place of the suite's own"
    )
    own = parser.add_argument_group("options of the ablation", argument_default=argparse.SUPPRESS)
    own.add_argument("--solver", choices=ablation.SOLVERS, help="only this one")
    own.add_argument("--entries", nargs="+", metavar="NAME", help="only these; * is a wildcard")
    own.add_argument("--models", nargs="+", metavar="NAME", help="only these, such as 'battery/*'")
    own.add_argument("--cache", metavar="FILE", help="of finished solves; default ablation.jsonl")
    options = vars(parser.parse_args())
    suites, full, limit = (options.pop(name) for name in ("suites", "full", "limit"))
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("pyomo", "highspy", "numpy", "scipy")
    )
    print(f"Python {platform.python_version()}, {libraries}")
    for name in suites:
        print(f"\n## {name}")
        if name in NEED_DATA and not datasets.DATA.is_dir():
            print(f"Skipped: no data in {datasets.DATA}. Set PYOMO_BILINEAR_DATA.")
        else:
            SUITES[name](full, limit, **(options if name == "ablation" else {}))


if __name__ == "__main__":
    main()
