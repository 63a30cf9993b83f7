"""Names for array types, and the decorator that compiles a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
"""An array whose shape, unit and frame are given where it is used."""

Pose = Array
"""A planar pose, float64 (3,): x and y in metres, yaw in radians counter-clockwise."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba. The result is cached on disk and runs without the GIL."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """As `kernel`, for a small one that others call for every point: a call costs more than it."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", inline="always")
    return cast(_Function, compiler(function))
