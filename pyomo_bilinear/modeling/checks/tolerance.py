"""How far a row may be missed in the user's units, beyond `USER_TOLERANCE` of its terms."""

import numpy as np

from ...lp.arrays import Array
from ...lp.tolerances import FEASIBILITY, NOISE

_OF_USUAL_SIZE = 1e-8  # ten times the LPs' accuracy


def floor(usual: Array) -> Array:
    """What a row may be missed by where its terms are all near 0, given their usual size.

    That is the usual absolute tolerance, but less in tiny units and more in huge ones.
    """
    return np.minimum(FEASIBILITY, _OF_USUAL_SIZE * usual) + NOISE * usual
