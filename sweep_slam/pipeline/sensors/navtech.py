"""What Navtech radars say of each azimuth: its time, encoder count and chirp direction."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array

AZIMUTHS = 400
STAMPED_AZIMUTH = 199
"""The row whose time the driver gives a `RadarBScanMsg`."""
ROW_HEADER = 11
"""Bytes before the echoes in each row of an Oxford or Boreas image."""

_LONGEST_TURN = 10.0  # seconds
_LEAST_ROWS = 16
_MOSTLY = 0.8  # of the rows, that must follow on from the one before; echoes do by half
_USUAL_ENCODERS = (5600, 16000)  # counts in a turn


class RowHeaders(NamedTuple):
    """One value for each azimuth."""

    times: Array
    """Seconds."""
    angles: Array
    """Radians in the antenna's direction of turning, rising past a full turn if need be."""
    chirps: Array
    """The sign of the Doppler shift: all 1, unless the radar alternates its chirps."""


def read_row_headers(pixels: Array) -> RowHeaders | None:
    """The headers in the first columns of an image, or None if those hold echoes."""
    if len(pixels) < _LEAST_ROWS or pixels.shape[1] <= ROW_HEADER:
        return None
    stamps = pixels[:, :8].copy().view("<i8")[:, 0]
    headers = row_headers(stamps, pixels[:, 8:10].copy().view("<u2")[:, 0])
    flags = pixels[:, 10] > 0
    # Oxford's last byte marks valid rows. Only as a chirp's direction does it alternate.
    if headers and np.mean(flags[1:] != flags[:-1]) > 0.9:
        return headers._replace(chirps=np.where(flags, 1.0, -1.0))
    return headers


def row_headers(stamps: Array, encoders: Array) -> RowHeaders | None:
    """Headers from whole-number stamps and encoder counts, or None if they make no turn."""
    if len(stamps) != len(encoders) or len(stamps) < 2:
        return None
    times = seconds(stamps.astype(float))
    counts = _encoder_size(encoders.astype(float))
    angles = np.unwrap(encoders * (2 * np.pi / counts))
    in_time = times[0] > 0 and 0 < times[-1] - times[0] < _LONGEST_TURN
    in_time = in_time and np.mean(np.diff(stamps) >= 0) > _MOSTLY
    turning = np.mean(np.diff(angles) > 0) > _MOSTLY and 0 < angles[-1] - angles[0] < 3 * np.pi
    if not (in_time and turning and np.median(encoders) < counts):
        return None
    # Stamps tell when packets came, in bursts. The antenna itself turns steadily.
    steady = np.interp(angles, angles[[0, -1]], times[[0, -1]])
    return RowHeaders(steady, angles, np.ones(len(angles)))


def _encoder_size(encoders: Array) -> float:
    """No message tells it, but a turn's counts rise in even steps to just below it."""
    step = max(float(np.median(np.diff(encoders))), 1.0)
    size = max(step * len(encoders), float(np.percentile(encoders, 98)))
    return next((usual for usual in _USUAL_ENCODERS if abs(size / usual - 1) < 0.04), size)


def seconds(stamps: Array) -> Array:
    """Stamps in seconds. Their size, or else their span, tells nano- from microseconds."""
    in_nanoseconds = stamps[0] > 1e17 or stamps[-1] - stamps[0] > _LONGEST_TURN * 1e6
    return stamps / (1e9 if in_nanoseconds else 1e6)
