"""This module changes the parameters of a set that is far thinner than its ranges are wide.

Meter readings of a million that differ by at most five are such a set. In the unit box its
steps would be lost in the tolerances, so each thin form takes the place of one parameter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Mask, Sparse
from ...lp.tolerances import CANCELLED
from ...runtime.control import Control
from .uncertainty import UncertaintySet

_THIN = 3e-3  # a form's range over the set, as a share of its largest term's range
_SAMPLES = 4  # pairs of opposite vertices, which show most forms to be wide
_DEPENDENT = 1e-9  # what is left of a form that the earlier ones span


@dataclass(frozen=True, eq=False)
class Mixing:
    """In this change of variables the new parameters are `forward @ h`, and `back` inverts it."""

    forward: Sparse
    back: Sparse

    def applied(self, matrix: Sparse, start: int) -> Sparse:
        """Rewrite the columns from `start` on that belong to the parameters."""
        after = start + self.back.shape[0]
        block = matrix[:, start:after]
        errors = CANCELLED * (abs(block) @ abs(self.back))
        mixed = arrays.without_residue(block @ self.back, errors)
        return arrays.hstack([matrix[:, :start], mixed, matrix[:, after:]])

    def seen(self, information: Mask) -> Mask:
        """Return the information structure in the new parameters, given that in the old ones."""
        return (abs(self.forward) @ ~information.T).T == 0


def thin_mixing(
    uncertainty: UncertaintySet, forms: Sparse, information: Mask | None
) -> Mixing | None:
    """Return a change of variables that makes each thin one of `forms` a parameter.

    The forms are in the user's parameters h. The result is None if none is thin, or if the change
    would alter the information structure.
    """
    scaling = uncertainty.scaling
    forms = arrays.scaled(forms, columns=scaling.kept * 1.0)
    forms = forms[arrays.row_sizes(forms) > 1]
    thin = forms[
        _are_thin(uncertainty, arrays.scaled(forms, columns=scaling.unit)[:, scaling.kept])
    ]
    involved = np.flatnonzero(arrays.column_sizes(thin))
    if not 0 < thin.shape[0] * len(involved) <= CELLS_AT_ONCE:
        return None
    observers = np.zeros(len(scaling.kept)) if information is None else information.sum(axis=0)
    block = _with_forms_as_rows(
        thin[:, involved].toarray(), scaling.unit[involved], observers[involved]
    )
    place = arrays.selector(involved, len(scaling.kept))
    rest = arrays.identity(len(scaling.kept)) - place.T @ place
    inverse = np.linalg.inv(block)
    errors = CANCELLED * (np.abs(inverse) @ np.abs(block) @ np.abs(inverse))
    inverse[np.abs(inverse) <= errors] = 0.0
    mixing = Mixing(
        *(arrays.csr(rest + place.T @ arrays.csr(part) @ place) for part in (block, inverse))
    )
    sees_as_much = (
        information is None
        or (mixing.seen(information).sum(axis=1) == information.sum(axis=1)).all()
    )
    return mixing if sees_as_much else None


def _are_thin(uncertainty: UncertaintySet, forms: Sparse) -> Mask:
    narrow = _THIN * arrays.row_max(abs(forms))
    if len(narrow) == 0:
        return narrow > 0
    maximizer = uncertainty.maximizer(Control())
    directions = np.random.default_rng(0).standard_normal((_SAMPLES, uncertainty.size))
    samples = np.array([maximizer(direction) for direction in (*directions, *-directions)])
    thin = np.ptp(forms @ samples.T, axis=1) < narrow
    ends = (uncertainty.support(sign * forms[thin], Control()) for sign in (1.0, -1.0))
    thin[thin] = sum(ends) < narrow[thin]
    return thin


def _with_forms_as_rows(forms: Array, widths: Array, observers: Array) -> Array:
    """Return the identity with a row replaced by each independent form, the sparsest first.

    A form replaces one of its widest parameters, and of those the one that fewest variables see.
    """
    forms = forms[np.argsort(np.count_nonzero(forms, axis=1), kind="stable")]
    left = forms * widths
    left /= np.abs(left).max(axis=1, keepdims=True)
    block = np.eye(len(widths))
    for form, remainder in zip(forms, left, strict=True):
        sizes = np.abs(remainder)
        if sizes.max() > _DEPENDENT:
            widest = np.flatnonzero(sizes >= sizes.max() / 2)[::-1]
            pivot = widest[np.argmin(observers[widest])]
            block[pivot] = form / np.abs(form).max()
            left -= np.outer(left[:, pivot], remainder / remainder[pivot])
    return block
