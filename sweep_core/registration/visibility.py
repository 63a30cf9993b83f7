"""Finds the points that a scan has looked through, which were therefore not there."""

import math

import numpy as np

from sweep_core.arrays import Array

_BEARINGS = 120
_CLEARANCE = 0.3  # metres by which a beam must overshoot a point to show that it was not there


def sees_past(cloud: Array, sensor: Array, points: Array) -> Array:
    """The mask of `points` (n, 2) beyond which a scan's `cloud` ends. All share one frame."""
    own, others = ((p[:, :2] - sensor[:2]) @ [1, 1j] for p in (cloud, points))
    nearest = np.full(_BEARINGS, math.inf)
    np.minimum.at(nearest, _bearings(own), np.abs(own))
    nearest[nearest == math.inf] = 0.0
    nearest = np.minimum(nearest, np.minimum(np.roll(nearest, 1), np.roll(nearest, -1)))
    return nearest[_bearings(others)] > np.abs(others) + _CLEARANCE


def _bearings(points: Array) -> Array:
    return np.floor(np.angle(points) / math.tau * _BEARINGS).astype(int) % _BEARINGS
