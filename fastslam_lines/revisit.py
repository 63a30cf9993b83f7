"""A wide proposal for a particle that comes back to landmarks which it has long not seen.

A particle takes its own path as certain, so after a loop it may be too far from the old walls
to associate them, and then draws them twice. Here it tries a pose as uncertain as the loop is
long. If that explains the sightings much better it jumps there, and bends the loop to fit.

A bend is float64 (6,): the jump's x, y and yaw; the x and y that it turns about; and the
odometer reading at which the bend starts.
"""

import math

import numpy as np

from fastslam_lines.landmarks import Rules, Sightings
from fastslam_lines.markers import move_marker
from fastslam_lines.proposal import fit_lines, fit_markers
from fastslam_lines.walls import move_wall
from sweep_core.arrays import Array, Pose, kernel

LONGEST_BEND = 60.0
"""Metres of path. Landmarks older than this are never moved."""

_LONG_UNSEEN = 6.0  # metres
_LEAST_GAIN, _GAIN_PER_METRE = 5.0, 3.0  # in log likelihood; a long jump must earn more
_WIDEST = 5.0  # some tries allow this many times the usual drift
# Drift in metres and in radians: at the least, and for each metre of the loop.
_SLACK, _SLACK_PER_METRE = (0.1, 0.02), (0.004, 0.0004)
_MARKER_SLACK = 5.0  # an id cannot be mistaken, so a marker may be looked for this much farther


@kernel
def find_bend(
    pose: Pose,
    covariance: Array,
    walls: Array,
    nearby: Array,
    markers: Array,
    sightings: Sightings,
    rules: Rules,
    chance: Array,
    bend: Array,
) -> float:
    """Fill `bend` and give its gain in log likelihood, or else give 0.

    `chance` (3,) is uniform in [0, 1), so that particles try different associations.
    """
    parted, slack = _parting(walls, nearby, markers, sightings, rules, chance[0])
    if math.isnan(parted):
        return 0.0
    start = max(parted, rules.odometer - LONGEST_BEND)
    newest, loop = start if rules.mapping else math.inf, rules.odometer - start
    first = int(chance[1] ** 2 * len(sightings.lines))
    widening = 1.0 + (_WIDEST - 1.0) * chance[2] ** 2
    gain, moved = 0.0, pose
    for sign in (-1.0, 1.0):  # staying, then jumping
        moved, spread = pose.copy(), covariance.copy()
        for axis in range(3 if sign > 0 else 0):
            drift = _SLACK[axis // 2] + _SLACK_PER_METRE[axis // 2] * loop * widening
            spread[axis, axis] += (slack * drift) ** 2
        gain += sign * fit_markers(moved, spread, markers, sightings, newest)
        gain += sign * fit_lines(
            moved, spread, walls, nearby, sightings.lines, first, rules.segments, newest
        )
    if (
        gain
        < _LEAST_GAIN + _GAIN_PER_METRE * math.hypot(moved[0] - pose[0], moved[1] - pose[1]) / slack
    ):
        return 0.0
    for axis in range(3):
        bend[axis] = moved[axis] - pose[axis]
    bend[3], bend[4], bend[5] = pose[0], pose[1], start if rules.mapping else rules.odometer
    return gain


@kernel
def _parting(
    walls: Array, nearby: Array, markers: Array, sightings: Sightings, rules: Rules, chance: float
) -> tuple[float, float]:
    """The last sighting of a long unseen landmark here (NaN if none), and a factor on slack."""
    limit = rules.odometer - _LONG_UNSEEN if rules.mapping else math.inf
    for column in sightings.columns:
        if markers[column].confirmed and markers[column].seen < limit:
            return markers[column].seen, _MARKER_SLACK
    readings, count = np.empty(len(nearby)), 0
    for index in nearby:
        if walls[index].confirmed and walls[index].seen < limit:
            readings[count] = walls[index].seen
            count += 1
    return readings[int(chance * count)] if count else math.nan, 1.0


@kernel
def bend_at(bend: Array, reading: float, odometer: float, shift: Pose) -> None:
    """Fill `shift` with the rigid motion that a bend made at `odometer` gives an earlier place."""
    share = 1.0 if reading >= odometer else (reading - bend[5]) / (odometer - bend[5])
    c, s = math.cos(share * bend[2]), math.sin(share * bend[2])
    shift[0] = share * bend[0] + bend[3] - c * bend[3] + s * bend[4]
    shift[1] = share * bend[1] + bend[4] - s * bend[3] - c * bend[4]
    shift[2] = share * bend[2]


@kernel
def bend_map(bend: Array, walls: Array, markers: Array, odometer: float) -> None:
    """Move each landmark born since the bend's start with the place that it was seen from."""
    shift = np.empty(3)
    for wall in walls:
        if wall.born > bend[5]:
            bend_at(bend, 0.5 * (wall.born + wall.seen), odometer, shift)
            move_wall(wall, shift)
    for marker in markers:
        if marker.born > bend[5]:
            bend_at(bend, 0.5 * (marker.born + marker.seen), odometer, shift)
            move_marker(marker, shift)
