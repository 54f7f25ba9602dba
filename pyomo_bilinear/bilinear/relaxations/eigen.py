"""Symmetric eigendecompositions that let other threads run, in the matrix's own precision.

NumPy widens single precision, which gives away a third of the speed, and SciPy's wrapper holds the
GIL. So LAPACK's routine is called through the pointer that SciPy publishes for Cython.
"""

import ctypes
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from ...lp.arrays import Array


def _ssyevd() -> Any:
    capsule, api = cython_lapack.__pyx_capi__["ssyevd"], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(capsule)
    if not signature.startswith(b"void (char *, char *, int *, "):  # a build with wide integers
        return None
    pointer = pointer_of(("PyCapsule_GetPointer", api))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 11)(pointer)


_SSYEVD = _ssyevd()


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, rising, and the eigenvectors as columns."""
    order = len(matrix)
    if matrix.dtype == np.float32 and _SSYEVD is not None and order:
        vectors, values = np.array(matrix, order="C"), np.empty(order, np.float32)
        work = np.empty(1 + 70 * order + 2 * order**2, np.float32)
        counts = np.empty(3 + 5 * order, np.intc)
        size, work_size, count_size, failed = map(ctypes.c_int, (order, len(work), len(counts), 0))
        by = ctypes.byref
        _SSYEVD(
            b"V", b"L", by(size), vectors.ctypes.data, by(size), values.ctypes.data,
            work.ctypes.data, by(work_size), counts.ctypes.data, by(count_size), by(failed),
        )  # fmt: skip
        if not failed.value:
            return values, vectors.T
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors
