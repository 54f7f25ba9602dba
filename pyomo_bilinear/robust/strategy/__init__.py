"""The strategy of a two-stage solve: which masters, oracles and heuristics take part, and when.

This folder is the only place that reads the user's options. Print a strategy to see its phases.
"""

from .builder import build_strategy
from .request import Request
from .steps import oracles, rule_oracles

__all__ = ["Request", "build_strategy", "oracles", "rule_oracles"]
