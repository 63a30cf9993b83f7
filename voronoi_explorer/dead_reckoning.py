"""The motion between two scans, from their segments, the wheels and the command (section IV)."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, brief, kernel
from sweep_core.geometry import between, pose_after, wrap_angle
from sweep_core.measurements import Scan
from sweep_core.segments import extent_on
from voronoi_explorer.walls import NO_WALLS, WallSegments

_MOST_SHIFT, _MOST_TURN = 0.25, 0.5  # from the expected step, for a pair to get a vote
_PARALLEL = 1 - math.cos(0.35)  # lines within this angle fix only one direction
_SLIP_GATE = 25.0  # squared standard deviations
_COASTING = 0.8  # of the last step, with no wheels: so that a false step dies away
_LARGEST_JOLT = 0.25  # metres by which a step can differ from the last
_LEAST_DEVIATION = np.array([0.004, 0.004, 0.006])


class Step(NamedTuple):
    """The new base pose seen from the last."""

    pose: Pose
    covariance: Array
    observable: bool = False
    """Whether the segments alone fixed it."""
    slipped: bool = False
    """Whether the segments contradict what was expected."""


def uncertain(pose: Pose, share: float, floor: float = 0.0) -> Step:
    """A step that is right to a `share` of its size, plus `floor` in metres and radians."""
    x, y, turn = pose.tolist()
    length, covariance = math.hypot(x, y), np.zeros((3, 3))
    covariance[0, 0] = covariance[1, 1] = (share * length + floor + 1e-4) ** 2
    covariance[2, 2] = (share * (abs(turn) + 0.5 * length) + floor + 1e-4) ** 2
    return Step(pose, covariance)


def wheel_step(last: Scan, scan: Scan) -> Step | None:
    """What odometry says, if both scans have it."""
    if last.odometry is None or scan.odometry is None:
        return None
    return uncertain(between(last.odometry, scan.odometry), 0.08)


class DeadReckoning:
    """Steps from scan to scan, with no map."""

    def __init__(self) -> None:
        self._walls, self._step = NO_WALLS, np.zeros(3)

    def step(
        self, walls: WallSegments, wheels: Step | None, twist: Array | None, period: float
    ) -> Step:
        """To a scan with these `walls`, `period` seconds on, under a commanded `twist` if known."""
        commanded = None
        if twist is not None:  # the wheels take a while to do as they are told
            commanded = uncertain(pose_after(twist, period), 0.3, 0.15 * period)
        coasting = uncertain(_COASTING * self._step, 0.3, 0.05 * (period > 0))
        expected = wheels or commanded or coasting
        step = laser_step(self._walls, walls, expected)
        if step.observable:
            step = fuse(step, expected)
        if commanded is not None and commanded is not expected:
            step = fuse(step, commanded)
        if wheels is None and math.dist(step.pose[:2], expected.pose[:2]) > _LARGEST_JOLT:
            step = expected._replace(slipped=True)
        self._walls, self._step = walls, step.pose
        return step


def laser_step(before: WallSegments, now: WallSegments, expected: Step) -> Step:
    """The step that the segments show, with `expected` filling what they cannot observe."""
    pairs = match_by_vote(*before, *now, expected.pose)
    if not len(pairs):
        return expected
    pose, covariance = np.empty(3), np.zeros((3, 3))
    pose[2], covariance[2, 2] = _rotation(pairs)
    observable = _translation(pairs, expected.pose, expected.covariance, pose, covariance)
    return Step(pose, covariance, observable, contradict(Step(pose, covariance), expected))


def fuse(laser: Step, commanded: Step) -> Step:
    """Equations 39 and 40. Where the two contradict each other, the wheels slipped."""
    if contradict(laser, commanded):
        return laser._replace(slipped=True)
    gain = laser.covariance @ np.linalg.inv(laser.covariance + commanded.covariance)
    return laser._replace(
        pose=laser.pose + gain @ (commanded.pose - laser.pose),
        covariance=laser.covariance - gain @ laser.covariance,
    )


def contradict(a: Step, b: Step) -> bool:
    """A χ² test of two estimates of one step."""
    return _chi_square(a.pose, a.covariance, b.pose, b.covariance) > _SLIP_GATE


@brief
def _chi_square(a: Pose, of_a: Array, b: Pose, of_b: Array) -> float:
    total = 0.0
    for i in range(3):
        total += (a[i] - b[i]) ** 2 / (of_a[i, i] + of_b[i, i] + _LEAST_DEVIATION[i] ** 2)
    return total


@kernel
def match_by_vote(
    lines: Array,
    covariances: Array,
    ends: Array,
    new_lines: Array,
    new_covariances: Array,
    new_ends: Array,
    guess: Pose,
) -> Array:
    """The pairs of segments that agree on the most popular rotation (equations 5 to 7).

    Rows (k, 5): Δφ, its variance, Δρ, its variance, and φ in the earlier frame.
    """
    pairs, count = np.empty((len(lines) * len(new_lines), 5)), 0
    for j in range(len(new_lines)):
        new_low, new_high = extent_on(new_lines[j], new_ends[j])
        for i in range(len(lines)):
            turn = guess[2] + wrap_angle(lines[i, 1] - new_lines[j, 1] - guess[2])
            if abs(turn - guess[2]) > _MOST_TURN:
                continue
            c, s, shift = (
                math.cos(lines[i, 1]),
                math.sin(lines[i, 1]),
                lines[i, 0] - new_lines[j, 0],
            )
            low, high = extent_on(lines[i], ends[i])
            slide = c * guess[1] - s * guess[0]
            shared = min(high, new_high + slide) - max(low, new_low + slide)
            if shared > 0.0 and abs(shift - c * guess[0] - s * guess[1]) < _MOST_SHIFT:
                pairs[count, 0], pairs[count, 2], pairs[count, 4] = turn, shift, lines[i, 1]
                pairs[count, 1] = covariances[i, 1, 1] + new_covariances[j, 1, 1]
                pairs[count, 3] = covariances[i, 0, 0] + new_covariances[j, 0, 0]
                count += 1
    return _winners(pairs[:count], guess[2])


@kernel
def _winners(pairs: Array, expected_turn: float) -> Array:
    turn, variance, most = 0.0, 0.0, -math.inf
    for h in range(len(pairs)):
        votes = -abs(pairs[h, 0] - expected_turn)  # under one vote: it only settles ties
        for k in range(len(pairs)):
            # An uncertain hypothesis would agree with everything, so the voter's variance counts.
            votes += (pairs[k, 0] - pairs[h, 0]) ** 2 < 9.0 * pairs[k, 1]
        if votes > most:
            turn, variance, most = pairs[h, 0], pairs[h, 1], votes
    count = 0
    for k in range(len(pairs)):
        if (pairs[k, 0] - turn) ** 2 < 9.0 * (pairs[k, 1] + variance):
            for column in range(5):
                pairs[count, column] = pairs[k, column]
            count += 1
    return pairs[:count]


@kernel
def _rotation(pairs: Array) -> tuple[float, float]:
    """The MAP estimate and its variance (equations 13 and 14)."""
    turn, variance = pairs[0, 0], pairs[0, 1]
    for k in range(1, len(pairs)):
        gain = variance / (variance + pairs[k, 1])
        turn, variance = turn + gain * (pairs[k, 0] - turn), (1.0 - gain) * variance
    return turn, variance


@kernel
def _translation(pairs: Array, guess: Pose, prior: Array, pose: Pose, covariance: Array) -> bool:
    """Weighted least squares into `pose` and `covariance` (24 to 26). True if it is observable."""
    cosines = sines = 0.0
    for k in range(len(pairs)):
        cosines, sines = cosines + math.cos(2 * pairs[k, 4]), sines + math.sin(2 * pairs[k, 4])
    observable = 0.5 * (len(pairs) - math.hypot(cosines, sines)) > _PARALLEL
    main = 0.5 * math.atan2(sines, cosines)
    x, y = guess[0], guess[1]
    for scale in (0.2, 0.05, 0.02):  # reweighted, as a recess can pair with the wall beside it
        xx = xy = yy = bx = by = 0.0
        for k in range(len(pairs)):
            c, s, shift = math.cos(pairs[k, 4]), math.sin(pairs[k, 4]), pairs[k, 2]
            variance = pairs[k, 3] + pairs[k, 1] * (c * y - s * x) ** 2
            weight = 1.0 / (variance * (1.0 + ((c * x + s * y - shift) / scale) ** 2))
            xx, xy, yy = xx + weight * c * c, xy + weight * c * s, yy + weight * s * s
            bx, by = bx + weight * c * shift, by + weight * s * shift
        if not observable:  # the virtual pair, square to the walls
            c, s = -math.sin(main), math.cos(main)
            weight = 1.0 / (c * c * prior[0, 0] + s * s * prior[1, 1])
            shift = c * guess[0] + s * guess[1]
            xx, xy, yy = xx + weight * c * c, xy + weight * c * s, yy + weight * s * s
            bx, by = bx + weight * c * shift, by + weight * s * shift
        determinant = xx * yy - xy * xy
        x, y = (yy * bx - xy * by) / determinant, (xx * by - xy * bx) / determinant
    pose[0], pose[1] = x, y
    covariance[0, 0], covariance[1, 1] = yy / determinant, xx / determinant
    covariance[0, 1] = covariance[1, 0] = -xy / determinant
    return observable
