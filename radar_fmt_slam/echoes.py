"""What the estimators keep of a sweep: the cells above the speckle, and their peaks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array

_LEAST_LANDMARKS = 5


class Landmarks(NamedTuple):
    """Peaks, strongest first, each in the base frame as it stood when the beam passed."""

    offsets: Array
    """(n,) seconds from the sweep's time."""
    points: Array
    """(n, 2) as measured, Doppler shift and all."""
    covariances: Array
    """(n, 2, 2) covariances."""
    doppler: Array
    """(n, 2, 3) turns the base's twist into the shift that corrects each point."""

    def strongest(self, count: int) -> "Landmarks":
        """The first `count`."""
        return Landmarks(*(values[:count] for values in self))


class Azimuths(NamedTuple):
    """The directions that a sweep looked in."""

    offsets: Array
    """(m,) seconds from the sweep's time."""
    azimuths: Array
    """(m,) in the base frame."""
    doppler: Array
    """(m,) β in seconds."""
    origin: Array
    """(2,) the sensor on the base."""
    step: float
    """Radians from one to the next."""


class Cells(NamedTuple):
    """The pieces of beam that echoed."""

    beams: Array
    """(k,) indices, rising."""
    ranges: Array
    """(k,) metres, as measured."""
    strengths: Array
    """(k,) in multiples of the speckle threshold."""
    depth: float
    """Metres of range that a cell covers."""


class Rays(NamedTuple):
    """What goes into the occupancy grid."""

    beams: Array
    """(r,) indices, rising; fractions lie between two beams."""
    ranges: Array
    hit: Array


@dataclass(frozen=True)
class Echoes:
    """One sweep, of a radar or a laser."""

    beams: Azimuths
    cells: Cells
    landmarks: Landmarks
    cast_rays: Callable[[], Rays]
    """Only keyframes need them."""
    reach: float
    """How far the sensor sees, in metres. It sets the scale of everything else."""

    @property
    def visible(self) -> bool:
        """Whether it shows enough to be matched."""
        return len(self.landmarks.points) >= _LEAST_LANDMARKS


def doppler_gains(directions: Array, betas: Array, origin: Array) -> Array:
    """(n, 3) the metres by which a unit of each twist component shortens a beam's range."""
    by_yaw = origin[0] * directions[:, 1] - origin[1] * directions[:, 0]
    return betas[:, None] * np.column_stack([directions, by_yaw])


def unit_vectors(angles: Array) -> Array:
    """(n, 2)."""
    return np.column_stack([np.cos(angles), np.sin(angles)])


def no_echoes() -> Echoes:
    """An empty sweep."""
    none = np.empty(0)
    return Echoes(
        Azimuths(none, none, none, np.zeros(2), 1.0),
        Cells(np.empty(0, dtype=np.int64), none, none, 1.0),
        Landmarks(none, np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2, 3))),
        lambda: Rays(none, none, np.empty(0, dtype=bool)),
        0.0,
    )
