"""How far a row may be missed in the user's units."""

import numpy as np

from ...lp.arrays import Array

RELATIVE = 1e-6  # of the row's terms
ROUNDING = 1e-13  # of everything that was summed, terms that cancel included
_OF_USUAL_SIZE = 1e-8
_ABSOLUTE = 1e-7
_NOISE_OF_USUAL_SIZE = 1e-11


def floor(usual: Array) -> Array:
    """What a row may be missed by where its terms are all near 0, given their usual size.

    That is the usual absolute tolerance, but less in tiny units and more in huge ones.
    """
    return np.minimum(_ABSOLUTE, _OF_USUAL_SIZE * usual) + _NOISE_OF_USUAL_SIZE * usual
