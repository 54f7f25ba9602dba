"""The package's own arrays for an oracle's problem or set, for tests below the solvers."""

import logging
from contextlib import contextmanager

import numpy as np

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.modeling.reading.declaration import declaration_for
from pyomo_bilinear.modeling.reading.two_stage_model import read_two_stage
from pyomo_bilinear.runtime.strategy import LOG, leaving_out

from ..oracles import Side


def region_of(side):
    box = Polyhedron.box(side.lower * 1.0, side.upper * 1.0)
    return box.with_rows(arrays.csr(side.A), side.low, side.high)


def side_of(region):
    limits = region.row_lower, region.row_upper, region.lower, region.upper
    return Side(region.matrix.toarray(), *limits)


def unit_side(matrix, low, high):
    matrix = np.array(matrix, float)
    rows, size = matrix.shape
    sides = (np.broadcast_to(side, rows) * 1.0 for side in (low, high))
    return Side(matrix, *sides, np.zeros(size), np.ones(size))


def as_set(points):
    return {tuple(point) for point in np.round(points, 7) + 0.0}


def read(model):
    return read_two_stage(model, declaration_for(model, {}))


def without_shortcuts():
    """Small sets would always be listed and small rules written out, which tests little else."""
    return leaving_out("enumeration", "affine rule")


@contextmanager
def turns():
    """Collect the names of the strategy's entries, as they take their turns."""
    names, handler, level = [], logging.Handler(), LOG.level
    handler.emit = lambda record: names.append(getattr(record, "entry", None))
    LOG.addHandler(handler)
    LOG.setLevel(logging.DEBUG)
    try:
        yield names
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
