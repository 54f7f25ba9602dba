"""This module tells internal failures from errors in the user's input, and explains them."""

from __future__ import annotations

import logging
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import DefectError, LicenceError, StructureError
from .calls import current_call

_PACKAGE = __name__.partition(".")[0]
_LOG = logging.getLogger(f"{_PACKAGE}.failures")
_NUMERICAL = ArithmeticError, np.linalg.LinAlgError
_DEFECTS = AssertionError, AttributeError, LookupError, NameError, StopIteration
# These layers refuse the user's input only by a StructureError.
_ALGORITHMS = tuple(f"{_PACKAGE}.{layer}." for layer in ("runtime", "lp", "bilinear", "robust"))
_RESCALE = "Lower any big M or penalty that is far above the other data, or change the units."


def is_internal(error: BaseException) -> bool:
    """Return whether an exception is a numerical failure or a defect, and so not for the user."""
    if isinstance(error, StructureError | LicenceError | DefectError):
        return False
    if isinstance(error, _NUMERICAL + _DEFECTS) or _is_panic(error):
        return True
    is_ours = isinstance(error, Exception) and type(error).__module__.startswith(_ALGORITHMS)
    if (
        is_ours
        or type(error) is Exception
        or isinstance(error, ValueError | TypeError | RuntimeError)
    ):
        frames = traceback.walk_tb(error.__traceback__)
        modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
        own = [name for name in modules if name.startswith(f"{_PACKAGE}.") and name != __name__]
        return bool(own) and own[-1].startswith(_ALGORITHMS)
    return False


def _is_panic(error: BaseException) -> bool:
    """Tell whether this is Clarabel's Rust panic, whose class cannot be imported."""
    return type(error).__name__ == "PanicException"


def reported(failure: BaseException) -> str:
    """Log a failure with its traceback, and return sentences on it for the user."""
    _LOG.debug("An internal failure was caught.", exc_info=failure)
    detail = str(failure).rstrip(".")
    if isinstance(failure, MemoryError):
        return "Memory ran out."
    if isinstance(failure, _NUMERICAL):
        return f"{detail or 'A computation lost its precision'}. {_RESCALE}"
    cause = type(failure).__name__ + (f": {detail}" if detail else "")
    return f"An internal error occurred ({cause}). Please report it, with the model."


@contextmanager
def guarded(action: str) -> Iterator[None]:
    """Run a public function without NumPy's warnings, and explain its internal failures.

    `action` names the user's component, as in "Transforming model 'm'". A numerical failure becomes
    a `StructureError` and a defect a `RuntimeError`, each chained to its cause.
    """
    try:
        with current_call().joined():
            yield
    except BaseException as error:
        if not is_internal(error):
            raise
        kind = StructureError if isinstance(error, _NUMERICAL) else DefectError
        raise kind(f"{action} failed. {reported(error)}") from error
