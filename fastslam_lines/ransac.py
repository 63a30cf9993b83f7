"""Sequential RANSAC: the lines of one scan, as `WALL` records in the base frame."""

import math

import numpy as np

from fastslam_lines.landmarks import WALL, Record
from fastslam_lines.parameters import LineParameters
from sweep_core.arrays import Array, kernel
from sweep_core.lines import across, along, fit_line, point_on

_TRIALS = 24
_MOST_ROUNDS = 40
_INLIER, _INLIER_PER_METRE, _WIDEST_INLIER = 0.02, 0.008, 0.05
_GAP, _GAP_PER_METRE = 0.2, 0.06  # between neighbours on one segment
_MOST_STRAYS = 2  # outliers in a row that a segment carries on across
_LEAST_POINT_NOISE = 0.01
_END_NOISE = 0.03
_WIDEST_END_GAP = 0.2  # an end is placed only if the next beam crossed the line this near


def extract_lines(
    points: Array, sensor: Array, skew: float, parameters: LineParameters, rng: np.random.Generator
) -> Array:
    """The lines (k,) among `points` (n, 2), which are in bearing order; longest first.

    `skew` is by how many radians turning during the sweep may have bent the scan.
    """
    centred = points - sensor[:2]
    lines = _sequential_ransac(
        centred,
        rng.random((_MOST_ROUNDS, _TRIALS, 2)),
        parameters.min_points,
        parameters.min_length,
        parameters.segments,
    )
    noise = (parameters.range_noise, parameters.angle_noise)
    _add_noise(lines, sensor, noise, skew, parameters.segments)
    return lines.take((lines["low"] - lines["high"]).argsort(kind="stable"))


@kernel
def _add_noise(
    lines: Array, sensor: Array, noise: tuple[float, float], skew: float, segments: bool
) -> None:
    """And move the lines from the sensor's frame to the base's."""
    for line in lines:
        place = line.y * line.cos - line.x * line.sin
        if segments:
            line.offset_variance += noise[0] ** 2 + (skew * place) ** 2
            line.angle_variance += noise[1] ** 2 + skew**2
        else:  # equation 13, where the perpendicular from the sensor meets the line
            line.x, line.y = line.x + place * line.sin, line.y - place * line.cos
            line.low, line.high = line.low + place, line.high + place
            line.offset_variance, line.angle_variance = noise[0] ** 2, noise[1] ** 2
        line.x, line.y = line.x + sensor[0], line.y + sensor[1]


@kernel
def _sequential_ransac(
    points: Array, draws: Array, min_points: int, min_length: float, segments: bool
) -> Array:
    """Find the best line, take its inliers away, and go on. The sensor is at the origin."""
    lines, count = np.zeros(len(draws), WALL), 0
    ranges, free = np.empty(len(points)), np.ones(len(points), np.bool_)
    for i in range(len(points)):
        ranges[i] = math.hypot(points[i, 0], points[i, 1])
    for attempt in range(len(draws)):
        inliers = _best_consensus(points, ranges, free, draws[attempt], segments)
        if len(inliers) < min_points:
            break
        for i in inliers:
            free[i] = False
        line = lines[count]
        _describe(line, points, inliers)
        if line.high - line.low >= min_length:
            if segments:
                _place_end(line, points, inliers[0], -1)
                _place_end(line, points, inliers[-1], 1)
            count += 1
    return lines[:count]


@kernel
def _best_consensus(
    points: Array, ranges: Array, free: Array, draws: Array, segments: bool
) -> Array:
    """The indices of the most points that agree with a line through two drawn ones."""
    pool = np.flatnonzero(free)
    best, trial, size = np.empty(len(pool), np.int64), np.empty(len(pool), np.int64), 0
    for k in range(len(draws) if len(pool) > 2 else 0):
        # The second point is a few beams on, where it is likely to be on the same wall.
        first = int(draws[k, 0] * len(pool))
        second = (first + 2 + int(draws[k, 1] ** 2 * len(pool) / 6)) % len(pool)
        i, j = pool[first], pool[second]
        nx, ny = points[j, 1] - points[i, 1], points[i, 0] - points[j, 0]
        length = math.hypot(nx, ny)
        if length > 0.0:
            line = (nx / length, ny / length, (nx * points[i, 0] + ny * points[i, 1]) / length)
            found = _consensus(points, ranges, free, line, i, segments, trial)
            if found > size:
                best, trial, size = trial, best, found
    if size > 2:  # a fit to all the inliers reaches points that the drawn pair missed
        rho, alpha = fit_line(_rows(points, best[:size]), np.ones(size))[0]
        line = (math.cos(alpha), math.sin(alpha), rho)
        found = _consensus(points, ranges, free, line, best[size // 2], segments, trial)
        if found >= 0.8 * size:
            return trial[:found]
    return best[:size]


@kernel
def _consensus(
    points: Array,
    ranges: Array,
    free: Array,
    line: tuple[float, float, float],
    seed: int,
    segments: bool,
    inliers: Array,
) -> int:
    """Fill `inliers` in beam order and count them: all, or the unbroken run round `seed`."""
    total, count, start = len(points), 0, seed
    for direction in (-1, 1):  # back to where the run starts, then forward through it
        count, strays, last, i = 0, 0, start, start
        for _ in range(total if segments or direction > 0 else 0):
            distance = abs(line[0] * points[i, 0] + line[1] * points[i, 1] - line[2])
            if free[i] and distance < min(_INLIER + _INLIER_PER_METRE * ranges[i], _WIDEST_INLIER):
                gap = (points[i, 0] - points[last, 0]) ** 2 + (points[i, 1] - points[last, 1]) ** 2
                if segments and gap > (_GAP + _GAP_PER_METRE * ranges[i]) ** 2:
                    break
                inliers[count], last, strays = i, i, 0
                count += 1
            elif segments and strays == _MOST_STRAYS:
                break
            else:
                strays += 1
            i += direction
            i = 0 if i == total else total - 1 if i < 0 else i
        start = last
    return count


@kernel
def _rows(points: Array, indices: Array) -> Array:
    chosen = np.empty((len(indices), 2))
    for k in range(len(indices)):
        chosen[k, 0], chosen[k, 1] = points[indices[k], 0], points[indices[k], 1]
    return chosen


@kernel
def _describe(wall: Record, points: Array, inliers: Array) -> None:
    """Fit the inliers. Their scatter gives the variances, so a curved wall counts for less."""
    line, covariance = fit_line(_rows(points, inliers), np.ones(len(inliers)))
    middle, scatter = covariance[0, 1] / covariance[1, 1], 0.0
    wall.low, wall.high = math.inf, -math.inf
    for i in inliers:
        place = along(line, points[i, 0], points[i, 1]) - middle
        wall.low, wall.high = min(wall.low, place), max(wall.high, place)
        scatter += across(line, points[i, 0], points[i, 1]) ** 2 / (len(inliers) - 2)
    scatter = max(scatter, _LEAST_POINT_NOISE**2)
    wall.x, wall.y = point_on(line, middle)
    wall.cos, wall.sin = math.cos(line[1]), math.sin(line[1])
    wall.offset_variance = scatter / len(inliers)
    wall.angle_variance = scatter * (covariance[1, 1] + 4.0 / (wall.high - wall.low) ** 2)
    wall.low_variance = wall.high_variance = math.inf


@kernel
def _place_end(wall: Record, points: Array, last: int, direction: int) -> None:
    """Fix the end at inlier `last` if the beams after it pass behind the line.

    Where they stop short, or are missing, the wall may only be hidden or out of range.
    """
    rho = wall.x * wall.cos + wall.y * wall.sin
    middle = wall.y * wall.cos - wall.x * wall.sin
    own = points[last, 1] * wall.cos - points[last, 0] * wall.sin
    outward = 1.0 if own > middle else -1.0
    place = crossing = depth = 0.0
    for step in range(3, 0, -1):  # ending with the very next beam
        x, y = points[(last + step * direction) % len(points)]
        reach = x * wall.cos + y * wall.sin
        if reach < rho:
            return
        place = y * wall.cos - x * wall.sin
        crossing, depth = place * rho / reach, max(depth, reach - rho)
    gap = outward * (crossing - own)
    if depth < _WIDEST_INLIER or abs(gap) > _WIDEST_END_GAP:
        return
    # A beam that strikes the face round the corner marks the corner itself. Otherwise the end
    # lies somewhere between the two beams.
    on_face = outward * (crossing - place) > 0.0 and outward * (own - place) < _WIDEST_INLIER
    end = (place if on_face else 0.5 * (own + crossing)) - middle
    if outward > 0.0:
        wall.high, wall.high_variance = end, _END_NOISE**2 + gap * gap / 4
    else:
        wall.low, wall.low_variance = end, _END_NOISE**2 + gap * gap / 4
