"""Turns a LaserScan's ranges into clean points in the base frame."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Array, brief, inlined
from sweep_slam.pipeline.malformed import MalformedError
from sweep_slam.pipeline.parameters import ScanParameters

MAX_BEAMS = 100_000

_OVERFLOW_LOW, _OVERFLOW_HIGH = 65.525, 65.54  # error codes of 16-bit millimetres
# A lone return this far off, and this many times farther than its neighbours, is a stray.
_STRAY_RANGE, _STRAY_FACTOR = 12.0, 2.5
_USUAL_LIMIT = 12.0  # metres
_NEAR_FACTOR, _NEAR_MARGIN = 1.15, 0.02  # a return this close to range_min may go on under it


class Ranges(NamedTuple):
    """What a scan's message says, in metres and radians."""

    ranges: Array
    """(n,) float32."""
    indices: Array
    """(n,) the beam of each range. A beam may have several echoes, or none."""
    beams: int
    first: float
    step: float
    """The driver's bearing of beam 0, and from each beam to the next."""
    least: float
    most: float
    exact_bearings: Array | None = None
    times: Array | None = None
    """(n,) each: a cloud's points have their own, and perhaps seconds from the stamp."""

    @property
    def bearings(self) -> Array:
        """(n,) of each range."""
        exact = self.exact_bearings
        return self.first + self.step * self.indices if exact is None else exact


class ValidBeams(NamedTuple):
    """The valid beams of one scan; see `Scan` for the fields that it shares."""

    points: Array
    hit: Array
    heights: Array
    phases: Array
    """(n,) place in the message, from -0.5 for the first range to 0.5 for the last."""


def checked_scan(message: Any) -> Any:
    """A LaserScan or MultiEchoLaserScan. Raises `MalformedError` if it is too large, or no scan."""
    count, step = len(message.ranges), message.angle_increment
    if count > MAX_BEAMS:
        raise MalformedError(f"A scan has {count:,} beams, over the limit of {MAX_BEAMS:,}.")
    if not math.isfinite(message.angle_min + step) or (count > 1 and not step):
        raise MalformedError(
            f"A scan has no bearings: its angle_min is {message.angle_min:g}, and its "
            f"angle_increment {step:g}. Check its driver."
        )
    return message


def read_ranges(message: Any, parameters: ScanParameters) -> Ranges:
    """A LaserScan or MultiEchoLaserScan. Drivers disagree on `angle_max`: it gives no bearing."""
    count = len(message.ranges)
    if count and hasattr(message.ranges[0], "echoes"):
        echoes = [np.asarray(beam.echoes, dtype=np.float32) for beam in message.ranges]
        ranges = np.concatenate(echoes)
        indices = np.repeat(np.arange(count), [len(beam) for beam in echoes])
    else:
        # Always a copy: bags give read-only arrays, for which Numba would compile again.
        ranges, indices = np.array(message.ranges, dtype=np.float32), _counting(count)
    least, most = float(message.range_min), float(message.range_max)
    most = most if most > 0 else math.inf
    if (scale := parameters.range_scale) != 1.0:
        with np.errstate(over="ignore"):
            ranges *= scale
        if limits_need(scale, most):
            least, most = least * scale, most * scale
    first, step = float(message.angle_min), float(message.angle_increment)
    if (
        max(abs(first), abs(message.angle_max)) > 1.5 * math.tau
    ):  # some drivers get only the increment wrong
        first *= parameters.angle_scale
    return Ranges(ranges, indices, count, first, step * parameters.angle_scale, least, most)


def limits_need(scale: float, most: float) -> bool:
    """Whether a driver's range limits are in the unit of its ranges, rather than in metres."""
    return not abs(math.log(most / _USUAL_LIMIT)) < abs(math.log(most * scale / _USUAL_LIMIT))


def clean_beams(scan: Ranges, mount: Array, parameters: ScanParameters) -> ValidBeams:
    """The valid beams of a laser at `mount` (4, 4)."""
    masked = parameters.masked_sectors
    if scan.exact_bearings is None:
        directions = _directions(scan.first, scan.step, scan.beams, masked)
    else:
        directions = np.empty((scan.beams, 2))
        directions[scan.indices] = _unit_vectors(scan.exact_bearings.copy(), masked)
    beams = ValidBeams(
        *_project(
            scan.ranges,
            scan.indices,
            directions,
            mount,
            max(parameters.min_range, scan.least),
            scan.most,
            parameters.max_range,
            parameters.clear_range,
        )
    )
    if not parameters.footprint:
        return beams
    outside = ~_is_inside(beams.points, np.reshape(parameters.footprint, (-1, 2)))
    return ValidBeams(*(column[outside] for column in beams))


def is_masked(bearings: Array, sectors: tuple[float, ...]) -> Array:
    """Which `bearings` (n,) lie in one of the sectors of `scan.masked_sectors`."""
    starts, ends = np.reshape(sectors, (-1, 2)).T
    return ((bearings[:, None] - starts) % math.tau <= (ends - starts) % math.tau).any(axis=1)


def _is_inside(points: Array, corners: Array) -> Array:
    """By the winding number."""
    rays = (corners @ (1, 1j))[None] - (points @ (1, 1j))[:, None]
    return np.abs(np.angle(np.roll(rays, 1, axis=1) * rays.conj()).sum(axis=1)) > math.pi


@lru_cache(maxsize=8)
def _counting(count: int) -> Array:
    return np.arange(count)


@lru_cache(maxsize=8)
def _directions(first: float, step: float, count: int, masked: tuple[float, ...]) -> Array:
    return _unit_vectors(first + step * np.arange(count), masked)


def _unit_vectors(angles: Array, masked: tuple[float, ...]) -> Array:
    if masked:
        angles[is_masked(angles, masked)] = np.nan
    return np.column_stack([np.cos(angles), np.sin(angles)])


@brief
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
    kept, too_near = 0, _too_near(ranges, least)
    for i in range(len(ranges)):
        distance = float(ranges[i])
        # Some drivers report "no return" as exactly range_max, rather than as infinity.
        is_hit = not (distance == math.inf or abs(distance - declared) < 1e-4)
        if too_near[i]:
            continue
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


@brief
def _too_near(ranges: Array, least: float) -> Array:
    """Which ranges are +inf because the surface beside them goes on under the `least` range."""
    flags = np.zeros(len(ranges), dtype=np.bool_)
    for first, end, step in ((0, len(ranges), 1), (len(ranges) - 1, -1, -1)):
        near = False
        for i in range(first, end, step):
            if ranges[i] == math.inf:
                flags[i] |= near
            elif ranges[i] > 0:
                near = 0.9 * least < ranges[i] < _NEAR_FACTOR * least + _NEAR_MARGIN
    return flags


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
