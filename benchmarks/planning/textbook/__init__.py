"""Column-and-constraint generation (Zeng and Zhao, 2013) on HiGHS, with none of our own code."""

from .advice import ADVISERS
from .ccg import solve

__all__ = ["ADVISERS", "solve"]
