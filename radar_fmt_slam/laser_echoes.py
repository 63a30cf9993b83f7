"""Reads a laser scan as a radar sweep with no Doppler shift."""

import numpy as np

from radar_fmt_slam.echoes import Azimuths, Cells, Echoes, Landmarks, Rays, no_echoes
from sweep_core.arrays import Array
from sweep_core.measurements import Scan

_MOST_LANDMARKS = 360
_LEAST_HITS = 8
_LEAST_REACH = 6.0  # metres: a first scan in a cupboard says little about the rest
_RANGE_NOISE = 0.015  # metres
_RELATIVE_NOISE = 0.003
_STRENGTH = 4.0
_GAP = 0.15  # of the range: neighbours farther apart than this are on different surfaces
_NEIGHBOURS = (-4, -3, -2, -1, 1, 2, 3, 4)
_GOLDEN = 0.6180339887


def laser_echoes(scan: Scan) -> Echoes:
    """Each return is a landmark that may slide along the surface that its neighbours trace."""
    hits = np.flatnonzero(scan.hit)
    if len(hits) < _LEAST_HITS:
        return no_echoes()
    origin, ranges = scan.origin[:2].copy(), scan.ranges
    azimuths = np.unwrap(np.arctan2(*(scan.points - origin).T[::-1]))
    kept = hits[:: -(-len(hits) // _MOST_LANDMARKS)]
    covariances = _covariances(scan.points[kept], ranges[kept])
    # No return is stronger than another, so any first few should be spread evenly.
    order = np.argsort(np.arange(len(kept)) * _GOLDEN % 1.0)
    chosen = kept[order]
    no_shift = np.zeros((len(kept), 2, 3))
    return Echoes(
        Azimuths(scan.offsets, azimuths, np.zeros(len(ranges)), origin, scan.angle_step),
        Cells(hits, ranges[hits], np.full(len(hits), _STRENGTH), 2 * _RANGE_NOISE),
        Landmarks(scan.offsets[chosen], scan.points[chosen], covariances[order], no_shift),
        lambda: Rays(np.arange(len(ranges), dtype=float), ranges, scan.hit),
        max(1.5 * float(np.percentile(ranges[hits], 95)), _LEAST_REACH),
    )


def _covariances(points: Array, ranges: Array) -> Array:
    steps = np.stack([np.roll(points, shift, axis=0) - points for shift in _NEIGHBOURS], axis=2)
    near = np.linalg.norm(steps, axis=1) < _GAP * ranges[:, None] + 4 * _RANGE_NOISE
    steps *= near[:, None, :]
    scatter = steps @ steps.transpose(0, 2, 1) / np.maximum(near.sum(axis=1), 1)[:, None, None]
    return scatter + (_RANGE_NOISE**2 + (_RELATIVE_NOISE * ranges) ** 2)[:, None, None] * np.eye(2)
