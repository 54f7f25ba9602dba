"""Numerical failures of a policy, reported as the `ValueError` of bad input.

A policy's numbers may come from an edited file, and a scenario may be of any size, so neither
need be within what floating point or the solvers can handle.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...lp.arrays import Array
from ...runtime.failures import guarded


@contextmanager
def computing(failure: str) -> Iterator[None]:
    """Raise `ValueError`, beginning with `failure`, if the enclosed computation breaks down."""
    with guarded("The policy"):
        try:
            with np.errstate(over="raise", invalid="ignore", divide="ignore"):
                yield
        # The solvers assert that an LP with a slack in every row is solved, which huge data refute.
        except (ArithmeticError, AssertionError, np.linalg.LinAlgError) as error:
            raise ValueError(
                f"{failure}: the numbers contradict each other, or are too large or too far "
                "apart in size. If the policy's file was edited, save it again from the "
                "solved model."
            ) from error


def finite(values: Array) -> Array:
    """Return the values, unless one has overflowed, which sparse products do not report."""
    if not np.isfinite(values).all():
        raise OverflowError("A value is not finite.")
    return values
