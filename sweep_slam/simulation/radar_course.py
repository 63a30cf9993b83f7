"""A car's drive along roads with roundabouts."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from sweep_core.arrays import Array
from sweep_slam.simulation.driving import STEP, Drive

SPACING = 0.25
"""Metres between the points of a road."""

_RADIUS = 18.0  # of a roundabout's lane
_FLARE = 0.6  # radians of a roundabout that its entry, and its exit, cut off
_EASING = 6.0  # metres over which the driver turns the wheel
_SIDEWAYS, _FORWARDS = 2.0, 1.5  # the greatest accelerations, in m/s²
_REST = 1.5  # seconds


def lay_road(corners: Sequence[complex], roundabouts: Sequence[int]) -> Array:
    """Points x + iy along a road. The corners that are listed are driven round anticlockwise."""
    points: list[complex] = []
    for index, corner in enumerate(corners):
        if index not in roundabouts:
            points.append(corner)
            continue
        entry, leave = (np.angle(corners[index + side] - corner) for side in (-1, 1))
        sweep = (leave - entry - 2 * _FLARE) % (2 * np.pi)
        points += list(corner + _RADIUS * np.exp(1j * (entry + _FLARE + np.linspace(0, sweep, 60))))
    rough = _evenly(np.array(points))
    return _evenly(gaussian_filter1d(rough, _EASING / SPACING, mode="nearest"))


def drive_along(road: Array, top_speed: float) -> Drive:
    """Start from rest, slow down for bends, and end while still moving."""
    headings = np.unwrap(np.angle(np.gradient(road)))
    bend = np.abs(np.gradient(headings, SPACING))
    speeds = np.minimum(top_speed, np.sqrt(_SIDEWAYS / np.maximum(bend, 1e-6)))
    foresight = round(10 / SPACING)
    speeds = gaussian_filter1d(minimum_filter1d(speeds, 4 * foresight), foresight)
    distances = SPACING * np.arange(len(road))
    reached, speed = [0.0] * round(_REST / STEP), 0.0
    while reached[-1] < distances[-1]:
        wanted = speeds[int(reached[-1] / SPACING)]
        speed += min(_FORWARDS, 2 * (wanted - speed)) * STEP
        reached.append(reached[-1] + speed * STEP)
    places, yaws = (np.interp(reached, distances, values) for values in (road, headings))
    poses = np.column_stack([places.real, places.imag, np.angle(np.exp(1j * yaws))])
    return Drive(STEP * np.arange(len(poses)), poses)


def _evenly(points: Array) -> Array:
    lengths = np.r_[0.0, np.abs(np.diff(points)).cumsum()]
    return np.interp(np.arange(0.0, lengths[-1], SPACING), lengths, points)
