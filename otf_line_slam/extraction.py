"""Groups a sector's points into objects, and fits lines to them."""

import math
from typing import NamedTuple

import numpy as np

from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.sectors import AGE, BEAM, RANGE, X, Y
from sweep_core.arrays import Array, kernel
from sweep_core.lines import fit_line, straight_runs

_GAP, _GRAZING = 0.12, 5.0  # neighbours lie within this many metres plus so many beam spacings
_SKIPPED = 3  # an object stays open for this many beams
_LEAST_NOISE, _NOISE_MEMORY = 0.005, 50  # metres, and sectors
_LEAST_BEND = 0.004  # radians by which any piece of a wall may differ from the whole


class SectorLines(NamedTuple):
    """The lines of one sector, in the vehicle's frame.

    Each is in normal form about its own centroid, where offset and direction are independent.
    """

    poses: Array
    """(m, 3) the centroid, and the heading of the normal, which points into the wall."""
    extents: Array
    """(m, 2) the ends, in metres from the centroid towards the normal's left."""
    variances: Array
    """(m, 2) of the offset and the direction."""
    max_gap: Array
    """(m,) metres beyond its ends within which a wall may be the same one."""
    bends: Array
    """(m,) radians by which a curved wall turns from the middle to an end, beyond noise."""
    by_twist: Array
    """(m, 2, 3) how offset and direction change with the velocity that carried the points."""

    @property
    def lengths(self) -> Array:
        """(m,) metres from end to end."""
        return self.extents[:, 1] - self.extents[:, 0]

    def corrected(self, twist_error: Array) -> "SectorLines":
        """As they would be had the velocity been greater by `twist_error`."""
        offsets, turns = (self.by_twist @ twist_error).T
        headings = self.poses[:, 2]
        change = np.array((offsets * np.cos(headings), offsets * np.sin(headings), turns))
        return self._replace(poses=self.poses + change.T)


class LineExtractor:
    """Finds lines, with tolerances that follow the noise that it measures in the points."""

    def __init__(self, parameters: OtfLineParameters) -> None:
        self._parameters = parameters
        self.noise = _LEAST_NOISE
        """The standard deviation of a point across its wall, in metres."""
        self.angle_step = 0.0
        """Radians between the scanner's beams."""
        self._samples = 0

    def listen(self, beams: Array) -> None:
        """Refine `noise` with a table of beams."""
        deviations = _deviations(beams, self.angle_step)
        if len(deviations) >= 8:
            middle = len(deviations) // 2
            noise = 1.2 * np.partition(deviations, middle)[middle]  # from a median, for a Gaussian
            self._samples = min(self._samples + 1, _NOISE_MEMORY)
            self.noise += (max(float(noise), _LEAST_NOISE) - self.noise) / self._samples

    def extract(self, beams: Array) -> tuple[SectorLines, int]:
        """The lines in a table of beams, and the row after the last that a line took."""
        limits = self._parameters
        rows, runs = _runs(
            beams, self.angle_step, self.noise, limits.wall_roughness, limits.min_points
        )
        *fields, used = _fit_runs(
            beams, rows, runs, self.noise, limits.wall_roughness, limits.min_length
        )
        return SectorLines(*fields), used


@kernel
def _deviations(beams: Array, angle_step: float) -> Array:
    """How far each point lies from the chord between its neighbours, where they are close."""
    deviations, count = np.empty(len(beams)), 0
    for i in range(2, len(beams) - 2):
        dx, dy = beams[i + 2, X] - beams[i - 2, X], beams[i + 2, Y] - beams[i - 2, Y]
        ux, uy = beams[i, X] - beams[i - 2, X], beams[i, Y] - beams[i - 2, Y]
        chord, reach = math.hypot(dx, dy), 2 * (_GAP + _GRAZING * angle_step * beams[i, RANGE])
        if beams[i, RANGE] > 0 and 0 < chord < reach and math.hypot(ux, uy) < reach:
            deviations[count] = abs(ux * dy - uy * dx) / chord
            count += 1
    return deviations[:count]


@kernel
def _link(beams: Array, angle_step: float, noise: float) -> tuple[Array, Array]:
    """Join each point to the nearest open object. Gives each row's successor, and the first rows.

    Several objects are open at once, so the echoes of one beam can go to different ones.
    """
    following, first = np.full(len(beams), -1), np.zeros(len(beams), np.bool_)
    for i in range(len(beams)):
        if beams[i, RANGE] < 0:
            continue
        best, nearest = _GAP + 4 * noise + _GRAZING * angle_step * beams[i, RANGE], -1
        for j in range(i - 1, -1, -1):
            back = beams[i, BEAM] - beams[j, BEAM]
            if back > _SKIPPED:
                break
            if back > 0 and following[j] < 0 and beams[j, RANGE] >= 0:
                # A beam that went elsewhere in between may have gone through a doorway.
                cost = math.hypot(beams[i, X] - beams[j, X], beams[i, Y] - beams[j, Y])
                cost *= 1.0 if back == 1 else 2.0
                if cost < best:
                    best, nearest = cost, j
        if nearest < 0:
            first[i] = True
        else:
            following[nearest] = i
    return following, first


@kernel
def _runs(
    beams: Array, angle_step: float, noise: float, roughness: float, min_points: int
) -> tuple[Array, Array]:
    """The rows of `beams` object by object, and the straight runs (k, 2) among those."""
    following, first = _link(beams, angle_step, noise)
    rows, points = np.empty(len(beams), np.int64), np.empty((len(beams), 2))
    runs, count, filled = np.empty((len(beams), 2), np.int64), 0, 0
    tolerance = math.hypot(2.5 * roughness, 4.5 * noise)
    for head in range(len(beams)):
        start, row = filled, head if first[head] else -1
        while row >= 0:
            rows[filled], points[filled, 0], points[filled, 1] = row, beams[row, X], beams[row, Y]
            filled, row = filled + 1, following[row]
        if filled - start >= min_points:
            for run in straight_runs(points[start:filled], math.inf, tolerance, min_points):
                runs[count, 0], runs[count, 1] = start + run[0], start + run[1]
                count += 1
    return rows, runs[:count]


@kernel
def _fit_runs(
    beams: Array, rows: Array, runs: Array, noise: float, roughness: float, min_length: float
) -> tuple[Array, Array, Array, Array, Array, Array, int]:
    most, count, used = len(runs), 0, 0
    poses, extents, variances = np.empty((most, 3)), np.empty((most, 2)), np.empty((most, 2))
    max_gap, bends, by_twist = np.empty(most), np.empty(most), np.zeros((most, 2, 3))
    for run in runs:
        own = rows[run[0] : run[1]]
        turn = _fit(beams, own, poses[count])
        places, offsets = _coordinates(beams, own, poses[count])
        low, high = min(places[0], places[-1]), max(places[0], places[-1])
        if high - low < max(min_length, 10 * noise):
            continue
        scatter, bend = _scatter(places, offsets, noise)
        extents[count, 0], extents[count, 1] = low, high
        # Besides the points' noise: no wall is flat, and the next chord of a curve lies elsewhere.
        variances[count, 0] = scatter / len(own) + roughness**2 + (0.5 * bend * (high - low)) ** 2
        variances[count, 1] = scatter * turn + 2 * (roughness / (high - low)) ** 2
        variances[count, 1] += _LEAST_BEND**2 + (2 * bend) ** 2
        max_gap[count] = _GAP + 2 * (high - low) / (len(own) - 1)
        bends[count] = bend
        _fill_by_twist(by_twist[count], beams, own, places, poses[count, 2])
        count, used = count + 1, max(used, own[-1] + 1)
    return (
        poses[:count],
        extents[:count],
        variances[:count],
        max_gap[:count],
        bends[:count],
        by_twist[:count],
        used,
    )


@kernel
def _fit(beams: Array, rows: Array, pose: Array) -> float:
    """Fill in a line's `pose`. Returns the variance of its direction for points of unit noise."""
    points, x, y = np.empty((len(rows), 2)), 0.0, 0.0
    for k in range(len(rows)):
        points[k, 0], points[k, 1] = beams[rows[k], X], beams[rows[k], Y]
        x, y = x + points[k, 0], y + points[k, 1]
    line, covariance = fit_line(points, np.ones(len(rows)))
    pose[0], pose[1], pose[2] = x / len(rows), y / len(rows), line[1]
    return covariance[1, 1]


@kernel
def _coordinates(beams: Array, rows: Array, pose: Array) -> tuple[Array, Array]:
    """Where the points lie along a line, and across it."""
    places, offsets = np.empty(len(rows)), np.empty(len(rows))
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for k in range(len(rows)):
        dx, dy = beams[rows[k], X] - pose[0], beams[rows[k], Y] - pose[1]
        places[k], offsets[k] = c * dy - s * dx, c * dx + s * dy
    return places, offsets


@kernel
def _scatter(places: Array, offsets: Array, noise: float) -> tuple[float, float]:
    """The points' variance about their line, and their bend, from a fitted parabola."""
    count, second, third, scatter = len(places), 0.0, 0.0, 0.0
    for k in range(count):
        second, third = second + places[k] ** 2, third + places[k] ** 3
        scatter += offsets[k] ** 2
    scatter = (scatter + 3 * noise**2) / (count + 1)
    power = bow = 0.0
    for k in range(count):
        shape = places[k] ** 2 - second / count - places[k] * third / second
        power, bow = power + shape**2, bow + shape * offsets[k]
    beyond_noise = max((bow / power) ** 2 - 2 * scatter / power, 0.0) if power > 0 else 0.0
    return scatter, math.sqrt(beyond_noise) * abs(places[-1] - places[0])


@kernel
def _fill_by_twist(by_twist: Array, beams: Array, rows: Array, places: Array, alpha: float) -> None:
    """An error of velocity moves each point in proportion to its age; the line follows them."""
    c, s, second = math.cos(alpha), math.sin(alpha), 0.0
    for k in range(len(rows)):
        second += places[k] ** 2
    for axis in range(3):
        by_twist[0, axis] = by_twist[1, axis] = 0.0
        for k in range(len(rows)):
            beam = beams[rows[k]]
            shift = -beam[AGE] * (c, s, s * beam[X] - c * beam[Y])[axis]
            by_twist[0, axis] += shift / len(rows)
            by_twist[1, axis] -= shift * places[k] / second
