"""Names for array types, and the decorators that compile a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
"""An array whose shape, unit and frame are given where it is used."""

Pose = Array
"""A planar pose, float64 (3,): x and y in metres, yaw in radians counter-clockwise."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"cache": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile with Numba. The result is cached on disk and runs without the GIL."""
    return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def brief(function: _Function) -> _Function:
    """As `kernel`, for one that takes microseconds. It keeps the GIL, which is slow to get back."""
    return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """As `kernel`, for a small one that others call for every point: a call costs more than it."""
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))
