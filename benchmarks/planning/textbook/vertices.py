"""The vertices of a budget set, written with binaries."""

from typing import NamedTuple

import numpy as np
from scipy import sparse


class Switches(NamedTuple):
    """Each vertex is `levels @ z` for a binary z with `rows @ z <= limits`."""

    levels: sparse.csr_array
    rows: sparse.csr_array
    limits: np.ndarray


def switches(parameters, budget_rows):
    """Each parameter must start at 0 and lie in one budget, among others of the same range.

    At a vertex, all of a budget's parameters are at an end of their range, but for one that may
    take what is left of a fractional budget. That takes a second binary for each.
    """
    members = budget_rows.parameters
    ranges = (members @ parameters.upper) / members.sum(axis=1)
    whole, fraction = np.divmod(budget_rows.upper / ranges, 1)
    full_levels = sparse.diags_array(parameters.upper, format="csr")
    if not fraction.any():
        return Switches(full_levels, members, whole)
    partial_levels = sparse.diags_array(parameters.upper * (members.T @ fraction))
    each = sparse.eye_array(len(parameters.upper))
    return Switches(
        levels=sparse.hstack([full_levels, partial_levels], format="csr"),
        rows=sparse.block_array([[members, None], [None, members], [each, each]], format="csr"),
        limits=np.concatenate([whole, np.ones(len(whole)), np.ones(len(parameters.upper))]),
    )
