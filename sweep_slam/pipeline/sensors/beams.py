"""Turns a LaserScan's ranges into clean points in the base frame."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, inlined, kernel
from sweep_core.errors import InputError
from sweep_slam.pipeline.parameters import ScanParameters

MAX_BEAMS = 100_000

_OVERFLOW_LOW, _OVERFLOW_HIGH = 65.525, 65.54  # error codes of 16-bit millimetres
# A lone return this far off, and this many times farther than its neighbours, is a stray.
_STRAY_RANGE, _STRAY_FACTOR = 12.0, 2.5


class Beams(NamedTuple):
    """The valid beams of one scan; see `Scan` for the fields that it shares."""

    points: Array
    hit: Array
    heights: Array
    phases: Array
    """(n,) place in the message, from -0.5 for the first range to 0.5 for the last."""


def beam_count(message: Any) -> int:
    """How many directions a LaserScan or MultiEchoLaserScan holds."""
    count = len(message.ranges)
    if count > MAX_BEAMS:
        raise InputError(f"A scan has {count:,} beams, over the limit of {MAX_BEAMS:,}.")
    return count


def clean_beams(message: Any, mount: Array, parameters: ScanParameters) -> Beams:
    """The beams of a scan from a laser at `mount` (4, 4).

    `angle_max` is ignored, as drivers disagree on what it means.
    """
    count = beam_count(message)
    if count and hasattr(message.ranges[0], "echoes"):
        echoes = [np.asarray(beam.echoes, dtype=np.float32) for beam in message.ranges]
        ranges = np.concatenate(echoes)
        indices = np.repeat(np.arange(count), [len(beam) for beam in echoes])
    else:
        # Always a copy: bags give read-only arrays, for which Numba would compile again.
        ranges, indices = np.array(message.ranges, dtype=np.float32), _counting(count)
    declared = float(message.range_max) if message.range_max > 0 else math.inf
    return Beams(
        *_project(
            ranges,
            indices,
            _directions(float(message.angle_min), float(message.angle_increment), count),
            mount,
            max(parameters.min_range, float(message.range_min)),
            declared,
            parameters.max_range,
            parameters.clear_range,
        )
    )


@lru_cache(maxsize=8)
def _counting(count: int) -> Array:
    return np.arange(count)


@lru_cache(maxsize=8)
def _directions(first: float, step: float, count: int) -> Array:
    if not math.isfinite(first + step):
        return np.full((count, 2), np.nan)
    angles = first + step * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


@kernel
def _project(
    ranges: Array,
    indices: Array,
    directions: Array,
    mount: Array,
    least: float,
    declared: float,
    greatest: float,
    clear: float,
) -> tuple[Array, Array, Array, Array]:
    points, hit = np.empty((len(ranges), 2)), np.empty(len(ranges), dtype=np.bool_)
    heights, phases = np.empty(len(ranges)), np.empty(len(ranges))
    kept = 0
    for i in range(len(ranges)):
        distance = float(ranges[i])
        # Some drivers report "no return" as exactly range_max, rather than as infinity.
        is_hit = not (distance == math.inf or abs(distance - declared) < 1e-4)
        if not is_hit:
            distance = min(declared, greatest, clear)
        elif distance > min(declared, greatest) or _is_false_return(ranges, i):
            continue
        x, y = distance * directions[indices[i], 0], distance * directions[indices[i], 1]
        if not distance >= max(least, 1e-3) or math.isnan(x):
            continue
        points[kept, 0] = mount[0, 0] * x + mount[0, 1] * y + mount[0, 3]
        points[kept, 1] = mount[1, 0] * x + mount[1, 1] * y + mount[1, 3]
        heights[kept] = mount[2, 0] * x + mount[2, 1] * y + mount[2, 3]
        hit[kept], phases[kept] = is_hit, indices[i] / max(len(directions) - 1, 1) - 0.5
        kept += 1
    return points[:kept], hit[:kept], heights[:kept], phases[:kept]


@inlined
def _is_false_return(ranges: Array, index: int) -> bool:
    distance = ranges[index]
    if not distance > _STRAY_RANGE:
        return False
    if _OVERFLOW_LOW < distance < _OVERFLOW_HIGH:
        return True
    for other in range(max(index - 2, 0), min(index + 3, len(ranges))):
        if other != index and distance / _STRAY_FACTOR < ranges[other] < distance * _STRAY_FACTOR:
            return False
    return True
