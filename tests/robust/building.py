"""The package's own arrays for an oracle's problem or set, for tests below the solvers."""

import numpy as np

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.modeling.declaration import declaration_for
from pyomo_bilinear.modeling.two_stage_model import read_two_stage

from ..oracles import Side


def region_of(side):
    box = Polyhedron.box(side.lower * 1.0, side.upper * 1.0)
    return box.with_rows(arrays.csr(side.A), side.low, side.high)


def unit_side(matrix, low, high):
    matrix = np.array(matrix, float)
    rows, size = matrix.shape
    sides = (np.broadcast_to(side, rows) * 1.0 for side in (low, high))
    return Side(matrix, *sides, np.zeros(size), np.ones(size))


def as_set(points):
    return {tuple(point) for point in np.round(points, 7) + 0.0}


def read(model):
    return read_two_stage(model, declaration_for(model, {}))
