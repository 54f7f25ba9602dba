"""Many ranges at once, against an LP for each."""

import numpy as np
from hypothesis import given
from scipy.optimize import linprog

from pyomo_bilinear.lp import arrays, ranges
from pyomo_bilinear.lp.batched_support import batched_support
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.runtime.control import Control

from ..generators import seeds
from ..helpers import close


@given(seeds)
def test_the_bounds_hold_at_every_step_and_become_tight(seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-3, 3, 12)
    matrix, forms = rng.normal(size=(6, 12)) / unit, rng.normal(size=(4, 12)) / unit
    box = Polyhedron.box(-unit * rng.random(12), unit)
    region = box.with_rows(arrays.csr(matrix), -1.0, 0.5)
    rows, right = np.r_[matrix, -matrix], np.repeat([0.5, 1.0], 6)
    tops = [-linprog(-form, rows, right, bounds=np.c_[box.lower, box.upper]).fun for form in forms]
    for steps in (1, 10, 300):
        bounds = batched_support(region, arrays.csr(forms), steps, Control())
        assert (bounds >= np.array(tops) - 1e-9).all()
    assert bounds == close(tops, rel=0.1)


def test_one_ray_shows_many_forms_to_be_unbounded():
    size = 30
    is_open = np.arange(size) < 20
    box = Polyhedron.box(np.zeros(size), np.full(size, np.inf))
    region = box.with_rows(arrays.csr(1.0 * ~is_open[None]), upper=7.0)
    tops = ranges.support(region, arrays.identity(size), Control())
    assert tops == close(np.where(is_open, np.inf, 7.0))
