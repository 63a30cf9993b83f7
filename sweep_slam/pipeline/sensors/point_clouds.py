"""Reads a PointCloud2, and flattens a band of its heights into a scan."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, kernel
from sweep_slam.messages import POINT_TYPES, stamp_of
from sweep_slam.pipeline.malformed import MalformedError
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.pipeline.sensors.beams import Ranges

MAX_POINTS = 4_000_000

_TYPES = dict(enumerate(POINT_TYPES, start=1))
# Ouster and Livox count nanoseconds, and Velodyne seconds. `timestamp` is the time of day: in
# nanoseconds from Livox, and in seconds from Hesai and RoboSense.
_TIME_FIELDS = ("t", "time", "timestamp", "offset_time")
_TIME_UNITS, _LONGEST_SWEEP = (1.0, 1e-3, 1e-6, 1e-9), 1.5
_PLANAR_BINS, _SPATIAL_BINS = 2880, 720
_PLANAR = 0.02  # metres of thickness
_DEPTH = 0.08  # metres behind the nearest point of a bin within which others are the same surface
_ABOVE_FLOOR, _FLOOR_SLOPE, _BELOW_SENSOR, _ABOVE_SENSOR = 0.1, 0.02, 0.05, 0.5


class Cloud(NamedTuple):
    """The points of a message, in its own frame. Some may be NaN."""

    header: Any
    points: Array
    """(3, n) float32."""
    times: Array | None
    """(n,) seconds from the stamp."""


def read_cloud(message: Any) -> Cloud:
    """Raises `MalformedError` if the message is malformed or too large."""
    height, width, step = message.height, message.width, message.point_step
    if height * width > MAX_POINTS:
        raise MalformedError(
            f"A point cloud has {height * width:,} points, over the limit of {MAX_POINTS:,}. "
            f"Thin it, or name a sensor's own topic in topics.scan."
        )
    fields = {field.name: field for field in message.fields}
    if not height * width:
        return Cloud(message.header, np.empty((3, 0), np.float32), None)
    if not fields.keys() >= {"x", "y", "z"}:
        names = ", ".join(fields) or "none"
        raise MalformedError(f"A point cloud lacks the fields x, y and z. It has: {names}.")
    data, row_step = np.frombuffer(message.data, np.uint8), max(message.row_step, width * step)
    if len(data) < (height - 1) * row_step + width * step:
        raise MalformedError(
            f"A point cloud holds {len(data):,} bytes, too few for {height} by {width} points "
            f"of {step}. Check its driver."
        )

    def column(name: str) -> Array:
        field = fields[name]
        kind = np.dtype((">" if message.is_bigendian else "<") + _TYPES.get(field.datatype, "V0"))
        if not kind.itemsize or field.offset + kind.itemsize > step:
            raise MalformedError(
                f"The field '{name}' of a point cloud has an unknown type, or lies outside its "
                f"point's {step} bytes. Check its driver."
            )
        return np.ndarray((height, width), kind, data, field.offset, (row_step, step))

    with np.errstate(over="ignore", invalid="ignore"):
        points = np.array([column(name) for name in "xyz"], np.float32).reshape(3, -1)
    timed = (column(name).astype(float).ravel() for name in _TIME_FIELDS if name in fields)
    times = (_seconds(values, points, stamp_of(message)) for values in timed)
    return Cloud(message.header, points, next((t for t in times if t is not None), None))


def _seconds(values: Array, points: Array, stamp: float) -> Array | None:
    """From the stamp, by the largest unit that makes them one sweep long; None if all alike."""
    valid = np.isfinite(values) & np.isfinite(points[0]) & points.any(axis=0)
    if not valid.any():
        return None
    first, last = float(values[valid].min()), float(values[valid].max())
    unit = next((unit for unit in _TIME_UNITS if 0 < (last - first) * unit < _LONGEST_SWEEP), None)
    if unit is None:
        return None
    # They count from the stamp, from the epoch, or from wherever the sensor's own clock does.
    zero = next((z for z in (0.0, stamp) if abs(first * unit - z) < _LONGEST_SWEEP), first * unit)
    return np.where(valid, values, first) * unit - zero


def is_planar(cloud: Cloud) -> bool:
    """Whether it is a planar laser's."""
    heights = cloud.points[2]
    return (
        not np.fmax.reduce(heights, initial=-np.inf) - np.fmin.reduce(heights, initial=np.inf)
        > _PLANAR
    )


def flattened(cloud: Cloud, to_base: Array, origin: Array, parameters: ScanParameters) -> Ranges:
    """The nearest surface at each bearing from `origin` (3,), in the base frame's axes.

    `to_base` (4, 4) is the cloud's frame in the base frame.
    """
    planar = is_planar(cloud)
    band = parameters.height_band or (-math.inf, math.inf if planar else origin[2] + _ABOVE_SENSOR)
    under_sensor = -math.inf if planar or parameters.height_band else origin[2] - _BELOW_SENSOR
    to_sensor = to_base[:3] * (*3 * [parameters.range_scale], 1.0)
    to_sensor[:2, 3] -= origin[:2]
    bins = _PLANAR_BINS if planar else _SPATIAL_BINS
    times = np.empty(0) if cloud.times is None else cloud.times
    limits = (*band, float(under_sensor), max(parameters.min_range, 1e-3))
    sums = _nearest_surfaces(cloud.points, times, to_sensor, tuple(map(float, limits)), bins)
    sums = sums[sums[:, 0] > 0]
    x, y, seconds = (sums[:, 1:] / sums[:, :1]).T
    bearings, count = np.arctan2(y, x), len(sums)
    step = max(float(np.median(np.diff(bearings))) if count > 1 else 0.0, math.tau / bins)
    return Ranges(
        np.hypot(x, y).astype(np.float32), np.arange(count), count, -math.pi, step, 0.0, math.inf,
        bearings, None if cloud.times is None else seconds,
    )  # fmt: skip


@kernel
def _nearest_surfaces(
    points: Array, times: Array, matrix: Array, limits: tuple[float, ...], bins: int
) -> Array:
    """(bins, 4) the count of each bin's nearest points, and the sums of their x, y and times.

    The nearest alone would be the one that noise has put nearest.
    """
    low, high, under_sensor, least = limits
    count = points.shape[1]
    places, nearest = np.full(count, -1, np.int32), np.full(bins, np.inf)
    flat, sums = np.empty((count, 3)), np.zeros((bins, 4))
    for i in range(count):
        a, b, c = points[0, i], points[1, i], points[2, i]
        z = matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c + matrix[2, 3]
        if not low <= z <= high or (a == 0.0 and b == 0.0 and c == 0.0):  # zeros are no return
            continue
        x = matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c + matrix[0, 3]
        y = matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c + matrix[1, 3]
        distance = math.sqrt(x * x + y * y)
        # A robot that pitches a little lifts the far floor into any level band.
        if not least <= distance < math.inf or z < min(
            _ABOVE_FLOOR + _FLOOR_SLOPE * distance, under_sensor
        ):
            continue
        places[i] = place = min(int((math.atan2(y, x) / math.tau + 0.5) * bins), bins - 1)
        flat[i, 0], flat[i, 1], flat[i, 2] = x, y, distance
        nearest[place] = min(nearest[place], distance)
    for i in range(count):
        place = places[i]
        if place >= 0 and flat[i, 2] < nearest[place] + _DEPTH:
            sums[place, 0] += 1.0
            sums[place, 1] += flat[i, 0]
            sums[place, 2] += flat[i, 1]
            sums[place, 3] += times[i] if len(times) else 0.0
    return sums
