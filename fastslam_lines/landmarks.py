"""The records that landmarks are kept in, and the rules that kernels map by.

A particle's map is one row of an array of these. An observation is one too, in the base frame.
`born` is the number of the update that first saw it, and `seen` the odometer's reading at the last.
"""

from typing import Any, NamedTuple

import numpy as np

Record = Any
"""One element of an array of `WALL` or `MARKER`. Kernels read its fields as attributes."""


def _floats(*names: str) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names])


WALL = _floats(
    "x", "y", "cos", "sin", "offset_variance", "angle_variance",
    "low", "high", "low_variance", "high_variance",
    "evidence", "confirmed", "born", "seen",
)  # fmt: skip
"""One face of a wall: the paper's line, with ends.

`x, y` is the pivot, the point of the line at which offset and direction are uncorrelated, so two
variances are its whole covariance wherever the origin lies. `cos, sin` is the normal, pointing
into the wall. `low` and `high` are the ends, in metres from the pivot to the normal's left. An
end's variance is infinite while the wall may go on beyond it.
"""

MARKER = _floats("x", "y", "xx", "xy", "yy", "confirmed", "born", "seen")
"""A marker's position and covariance. Every particle keeps one id in the same column."""


class Rules(NamedTuple):
    """What the kernels need to know of the parameters and of the moment."""

    update: int
    odometer: float
    segments: bool
    confirmations: int
    measured_proposal: bool
    mapping: bool


class Observations(NamedTuple):
    """What one update has seen, in the base frame."""

    lines: Any
    """(n,) `WALL`, longest first."""
    markers: Any
    """(m,) `MARKER`."""
    columns: Any
    """(m,) int64: where each of those markers is kept in a particle's map."""
    clearance: Any
    """(sectors,) metres known to be free round the base, counter-clockwise from behind it."""
