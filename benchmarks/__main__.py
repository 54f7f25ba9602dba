import argparse
import platform
from importlib.metadata import version

from . import (
    datasets,
    engine,
    family,
    limits,
    lp_path,
    milp_solvers,
    public,
    releases,
    tables,
    two_stage,
)
from .counterparts import suites as counterparts
from .planning import suites as planning

SUITES = {
    "lp-path": lp_path.run,
    "search": family.search,
    "exact": family.exact,
    "quick-bounds": releases.quick_bounds,
    "proofs": releases.proofs,
    "qplib": public.qplib,
    "scs": engine.against_scs,
    "milp": engine.milp_against_dnn,
    "kernel": public.kernel,
    "zhen": public.zhen,
    "minlplib": public.minlplib,
    "affine": two_stage.affine,
    "generation": two_stage.generation,
    "optima": two_stage.optima,
    "planning": planning.run,
    **planning.PARTS,
    "netlib": counterparts.robust_netlib,
    "netlib-growth": counterparts.growth,
    "ellipsoid": counterparts.ellipsoid,
    "limits": limits.growth,
    "cores": limits.cores,
    "milp-solvers": milp_solvers.run,
    "tables": tables.run,
}
NEED_DATA = {"milp", "kernel", "zhen", "minlplib", "qplib", "netlib", "netlib-growth"}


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
    arguments = parser.parse_args()
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("pyomo", "highspy", "numpy", "scipy")
    )
    print(f"Python {platform.python_version()}, {libraries}")
    for name in arguments.suites:
        print(f"\n## {name}")
        if name in NEED_DATA and not datasets.DATA.is_dir():
            print(f"Skipped: no data in {datasets.DATA}. Set PYOMO_BILINEAR_DATA.")
        else:
            SUITES[name](arguments.full, arguments.limit)


if __name__ == "__main__":
    main()
