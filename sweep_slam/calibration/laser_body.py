"""Finds the beams that hit the robot itself: their range stays the same however it moves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from sweep_core.arrays import Array
from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis, listed
from sweep_slam.pipeline.sensors.beams import Ranges, is_masked

_BINS = 360
_REACH, _STEADY = 1.0, 0.025  # metres from the laser, and by which such a range may vary
_TURN, _STEP = 0.15, 0.15  # radians or metres between the scans that are compared
_FEWEST_SCANS, _MOST_SCANS = 10, 24
_OF_RETURNS, _OF_SCANS = 0.85, 0.3  # the shares that must be steady
_BEARINGS = (np.arange(_BINS) + 0.5) * math.tau / _BINS - math.pi


def check_body(data: CalibrationData) -> Diagnosis | None:
    """A wall is steady while the robot follows it, and a pillar while it circles one.

    Only its own parts are steady both from heading to heading and from place to place.
    """
    reference, parameters = data.reference, data.laser.parameters
    rows = np.searchsorted(reference.times, [sample.time for sample in data.samples])
    # Such beams can hold the matcher still. Odometry's word is taken then.
    is_held = np.ptp(reference.poses[rows], axis=0).max() < 2 * _STEP
    motion = reference.odometry if is_held else reference.placed
    turned, moved = _spaced(motion.headings[rows], _TURN), _spaced(motion.places[rows], _STEP)
    if len(turned) < _FEWEST_SCANS or parameters.footprint:
        return None
    body = ~is_masked(_BEARINGS, parameters.masked_sectors)
    for chosen in [turned, _thinned(range(len(rows)))] + [moved] * (len(moved) >= _FEWEST_SCANS):
        scans = [data.samples[i].ranges for i in chosen]
        body &= _is_steady(np.array([_nearest(scan, parameters.min_range) for scan in scans]))
        if not body.any():
            return None
    # The beams at an edge graze it only now and then.
    margin = math.ceil(abs(scans[0].step) * _BINS / math.tau)
    body = ndimage.maximum_filter1d(body, 2 * margin + 1, mode="wrap")
    return (
        None
        if body.mean() > 0.8
        else _finding(body | is_masked(_BEARINGS, parameters.masked_sectors))
    )


def _spaced(values: Array, gap: float) -> Sequence[int]:
    """The indices of some that are each `gap` from the last."""
    chosen, last = [], math.inf
    for i, value in enumerate(values.tolist()):
        if abs(value - last) > gap:
            chosen.append(i)
            last = value
    return _thinned(chosen)


def _thinned(indices: Sequence[int]) -> Sequence[int]:
    return indices[:: math.ceil(len(indices) / _MOST_SCANS) or 1]


def _nearest(scan: Ranges, least: float) -> Array:
    """The nearest return in each bin of bearing: +inf if there is none, NaN if no beam is valid."""
    valid = (scan.ranges >= max(scan.least, least, 1e-3)) & np.isfinite(scan.bearings)
    bins = ((scan.bearings[valid] + math.pi) * (_BINS / math.tau)).astype(int) % _BINS
    table, order = np.full(_BINS, np.nan), np.argsort(-scan.ranges[valid])
    table[bins[order]] = scan.ranges[valid][order]
    return table


def _is_steady(table: Array) -> Array:
    """For each column of ranges (scans, bins)."""
    returns = np.isfinite(table).sum(axis=0)
    median = np.sort(table, axis=0)[np.maximum(returns - 1, 0) // 2, np.arange(_BINS)]
    steady = (np.abs(table - np.minimum(median, _REACH)) < _STEADY).sum(axis=0)
    often = steady >= np.maximum(_OF_RETURNS * returns, max(_OF_SCANS * len(table), 6))
    return often & (median < _REACH)


def _finding(body: Array) -> Diagnosis:
    starts = np.flatnonzero(body & ~np.roll(body, 1))
    ends = np.flatnonzero(~body & np.roll(body, 1))
    ends = np.roll(ends, -1) if ends[0] < starts[0] else ends
    degrees = np.column_stack([starts, ends]) * 360 / _BINS - 180
    where = listed([f"{start:.0f}° to {end:.0f}°" for start, end in degrees.tolist()])
    sectors = tuple(np.radians(degrees).round(3).ravel().tolist())
    cause = f"The laser sees the robot's own body, at bearings from {where}."
    return Diagnosis("laser body", cause, {"scan.masked_sectors": sectors})
