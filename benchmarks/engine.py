"""This suite sets our semidefinite iteration against SCS. It uses private modules."""

import numpy as np
from scipy import sparse

from pyomo_bilinear import instances
from pyomo_bilinear.bilinear.presolve.normal_form import normal_form
from pyomo_bilinear.bilinear.relaxations import admm
from pyomo_bilinear.bilinear.relaxations.dnn import Dnn
from pyomo_bilinear.modeling.reading.bilinear_model import read_bilinear
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.threads import one_blas_thread

from .measure import header, row, timed


def _by_scs(scs, factors, objective, limit):
    """The same relaxation over Z = (1, z)(1, z)^T: Z semidefinite, K Z K^T >= 0 and Z[0, 0] = 1."""
    size = factors.shape[1]
    i, j = np.triu_indices(size)
    half = np.where(i == j, 0.5, np.sqrt(0.5))
    ends = np.r_[i * size + j, j * size + i], np.tile(np.arange(len(i)), 2)
    unpack = sparse.csr_array((np.tile(half, 2), ends), shape=(size * size, len(i)))
    a, b = np.triu_indices(len(factors), 1)
    K = sparse.csr_array(factors)
    products = sparse.kron(K, K, format="csr")[a * len(factors) + b] @ unpack
    matrix = sparse.vstack([unpack[[0]], -products, -sparse.eye_array(len(i))], format="csc")
    data = {
        "A": sparse.csc_matrix(matrix),
        "b": np.eye(1, matrix.shape[0])[0],
        "c": -(objective.ravel() @ unpack),
    }
    cone = {"z": 1, "l": len(a), "s": [size]}
    solver = scs.SCS(data, cone, eps_abs=1e-4, eps_rel=1e-4, verbose=False, time_limit_secs=limit)
    return -solver.solve()["info"]["pobj"]


def _by_admm(relaxation, target):
    iterate, bound = admm.cold(relaxation.objective), np.inf
    for _ in range(250):
        iterate = admm.advanced(iterate, relaxation, 30, np.float32, Control())
        bound = min(bound, admm.proven_bound(iterate, relaxation))
        iterate = admm.rebalanced(iterate, relaxation.balance)
        if bound <= target:
            break
    return bound


def against_scs(full, limit):
    """The DNN iteration against SCS: seconds to a proven bound within 0.1% of SCS's value."""
    try:
        import scs
    except ImportError:
        print("SCS is missing.")
        return
    header("n", "SCS, s", "SCS's value", "ours, s", "our bound", "ratio")
    for n in (20, 30, 50) if full else (20, 30):
        problem = normal_form(
            read_bilinear(instances.bilinear_family(n)).split.problem, Control()
        ).problem
        dnn = Dnn.of(problem, Control())
        objective = np.zeros((2 * n + 1,) * 2)
        objective[1 : n + 1, n + 1 :] = problem.products.toarray()
        with one_blas_thread():
            theirs, value = timed(_by_scs, scs, dnn.factors, objective, limit or 60)
            mine, bound = timed(_by_admm, dnn.matrices(), 1.001 * value / problem.magnitude)
        row(n, theirs, f"{value:.4f}", mine, f"{bound * problem.magnitude:.4f}", theirs / mine)
