"""Each builder returns a declared Pyomo model; the same arguments give the same instance."""

from .falling_demand import falling_demand
from .lot_sizing import lot_sizing
from .microgrid import microgrid
from .production import production
from .site_failures import site_failures
from .unit_commitment import unit_commitment

__all__ = [
    "falling_demand",
    "lot_sizing",
    "microgrid",
    "production",
    "site_failures",
    "unit_commitment",
]
