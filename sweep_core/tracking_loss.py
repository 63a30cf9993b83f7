"""Detects tracking loss: the next pose can no longer be taken to follow from the last."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Status
from sweep_core.geometry import between, compose
from sweep_core.matching.place_recognition import Prior, Trust
from sweep_core.measurements import Scan, Sweep
from sweep_core.odometry.scan_odometry import FEWEST_POINTS
from sweep_core.registration.icp import Registration, register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap

_LOST_SCANS = 10  # in a row; after one more, scan odometry would go on from its guess
_STEADY = 8  # radar sweeps; where it cannot track for so long, a new submap would be no better
_RADAR_OVERLAP = 0.75  # of its reach: beyond that, what two sweeps seem to share is chance
_GAP, _GAP_PERIODS = 2.0, 6  # seconds without a sweep, and at least so many periods
_SHORT_GAP, _SAME_VIEW = 5.0, 0.6  # seconds; and the share of a sweep that the one before matches
_SLOWEST, _SAFETY = 0.5, 1.5  # m/s that any robot may reach; and times the fastest that was seen
_BRIDGED = (1.0, 0.5)  # metres and radians by odometry in a gap, which matching makes good
_AT_REST, _SPEED_SPAN = 0.05, 1.0  # m/s, over so many seconds
_SLOW_SWEEP = 0.4  # seconds
_ABRUPT, _STEADY_VIEW = 0.55, 0.7  # a share of the likeness before and after; and the least such
_NEARBY = np.array((0.3, 0.3, 0.15))  # deviations of a pose that is still likely to be right
_ODOMETRY_DRIFT = np.array((0.1, 0.1, 0.05))  # and more for each metre or radian


class Loss(NamedTuple):
    """A reason to begin a new trajectory."""

    cause: str
    """As a `Track`'s."""
    pose: Pose
    """The best guess for its first sweep."""
    prior: Prior | None
    """That guess, if it is worth trying."""
    sweeps: Sequence[Sweep] = ()
    """The newest ones, which did not fit and belong to the new trajectory."""
    reach: float = math.inf
    """Metres from `pose` that the robot can have driven."""


class LossDetector:
    """Detects tracking loss: a gap before a sweep is tracked, or a run of misfits after."""

    def __init__(self, is_frozen: bool = False) -> None:
        """In a map that `is_frozen` a radar can stay lost, as it has nothing new to track by."""
        self._is_frozen = is_frozen
        self.period = 0.0
        """The running mean of the seconds from sweep to sweep."""
        self._last: Sweep | None = None
        self._pose, self._speed = np.zeros(3), 0.0
        self._fastest, self._mark = _SLOWEST, (math.inf, np.zeros(3))
        self._tracked = 0  # radar sweeps in a row
        self._recent: deque[Sweep] = deque(maxlen=2 * _LOST_SCANS)
        self._lost: list[tuple[Sweep, Pose]] = []

    def gap_before(self, sweep: Sweep) -> Loss | None:
        """The loss, if this sweep ends a pause in which the robot may have moved."""
        last = self._last
        if last is None:
            return None
        interval, usual = sweep.time - last.time, self.period
        self.period += (0.1 if usual else 1.0) * (min(interval, _GAP + usual) - usual)
        if not usual or interval < max(_GAP, _GAP_PERIODS * usual) or is_slow(sweep):
            return None
        if not isinstance(sweep, Scan):
            reach = sweep.bin_size * sweep.power.shape[1]
            if self._speed * interval < _RADAR_OVERLAP * reach:
                return None  # it searches widely, and is lost if that fails
        self._lost = []
        if sweep.odometry is None or last.odometry is None or not isinstance(sweep, Scan):
            may_have_stayed = interval < _SHORT_GAP or self._speed < _AT_REST
            if may_have_stayed and _fit(last, sweep, np.zeros(3)):
                return None
            return Loss("gap", self._pose, None, reach=_SAFETY * self._fastest * interval + 1)
        step = between(last.odometry, sweep.odometry)
        distance, turn = math.hypot(*step[:2]), abs(step[2])
        if distance < _BRIDGED[0] and turn < _BRIDGED[1]:
            return None
        return _loss(
            "gap", compose(self._pose, step), _NEARBY + _ODOMETRY_DRIFT * (distance + turn)
        )

    def bears_out(self, sweep: Sweep, pose: Pose) -> bool:
        """Whether the sweep before a gap agrees with this one's pose."""
        assert self._last is not None
        step = between(self._pose, pose)
        # A robot that drove on to a place which looks the same seems to have stood still.
        if math.hypot(*step[:2]) < 0.5 * self._speed * (sweep.time - self._last.time) - _NEARBY[0]:
            return False
        found = _fit(self._last, sweep, step)
        return found is not None and math.isnan(found.degenerate)

    def loss_after(self, sweep: Sweep, estimate: Estimate) -> Loss | None:
        """The loss, if sweeps have stayed lost and the wheels do not carry the pose through."""
        self._last, self._pose = sweep, estimate.pose
        self._recent.append(sweep)
        if not 0 <= (elapsed := sweep.time - self._mark[0]) < _SPEED_SPAN:
            self._speed = math.dist(self._mark[1][:2], self._pose[:2]) / abs(elapsed)
            self._fastest, self._mark = max(self._fastest, self._speed), (sweep.time, self._pose)
        is_lost = estimate.status is Status.LOST
        if not isinstance(sweep, Scan):  # a radar tracks by its last few sweeps, so one is a loss
            is_cut = is_lost and sweep.has_returns and self._tracked >= _STEADY
            if sweep.has_returns:
                self._tracked = 0 if is_lost else self._tracked + 1
            if is_cut or not self._is_frozen:
                return _loss("lost", estimate.pose, _NEARBY, [sweep]) if is_cut else None
        if not (is_lost or (self._lost and _is_blank(sweep))):
            self._lost.clear()
            return None
        self._lost.append((sweep, estimate.pose))
        if len(self._lost) < _LOST_SCANS:
            return None
        lost, self._lost = self._lost, []
        if not self._is_frozen and _is_driven_on(list(self._recent)):
            return None
        return _loss("lost", lost[0][1], _NEARBY, [sweep for sweep, _ in lost])

    def forget(self) -> None:
        """Ignore any pause before the next sweep, whose place is given."""
        self._last = None

    def resume(self, pose: Pose) -> None:
        """Go on from another pose for the last sweep."""
        self._pose, self._lost, self._mark = pose, [], (math.inf, pose)


def _loss(cause: str, pose: Pose, deviations: Array, sweeps: Sequence[Sweep] = ()) -> Loss:
    return Loss(cause, pose, Prior(pose, np.diag(deviations**2), Trust.TRACKED), sweeps)


def _is_blank(sweep: Sweep) -> bool:
    return isinstance(sweep, Scan) and sweep.hit.sum() < FEWEST_POINTS


def _is_driven_on(sweeps: list[Sweep]) -> bool:
    """Whether the wheels are rolling, and the scene never changed from one scan to the next.

    Then the laser has tilted or been crowded. The wheels of a robot that is carried stand still.
    """
    scans = [sweep for sweep in sweeps if isinstance(sweep, Scan)]
    poses = [scan.odometry for scan in scans if scan.odometry is not None]
    if len(poses) < len(sweeps) or len(scans) <= _LOST_SCANS:
        return False
    since = -_LOST_SCANS // 2
    rolled, seconds = between(poses[since], poses[-1]), scans[-1].time - scans[since].time
    if math.hypot(*rolled) < _AT_REST * seconds:
        return False

    def likeness(a: int, b: int) -> float:
        found = _register(scans[a], scans[b], between(poses[a], poses[b]))
        return 0.0 if found is None else found.matched

    steady = [likeness(k, k + 1) for k in range(len(scans) - 1)]
    for k in range(2, len(scans) - _LOST_SCANS + 2):  # up to the loss; it may fall within scan k
        usual = min(steady[k - 2], steady[k + 1])
        if usual > _STEADY_VIEW and likeness(k - 1, k + 1) < _ABRUPT * usual:
            return False
    return True


def _fit(last: Sweep, sweep: Sweep, step: Pose) -> Registration | None:
    """None unless much of a sweep lies on the one before, at about `step` from it."""
    found = _register(last, sweep, step)
    return found if found and found.matched > _SAME_VIEW else None


def _register(last: Sweep, sweep: Sweep, step: Pose) -> Registration | None:
    if not (isinstance(last, Scan) and isinstance(sweep, Scan)):
        return None
    before, after = (estimate_normals(s.deskewed(), s.hit, s.origin, 0.04) for s in (last, sweep))
    if min(len(before), len(after)) < FEWEST_POINTS:
        return None
    found = register(PointMap(before), after, step, np.eye(3))
    return found if math.hypot(*between(step, found.pose)) < _NEARBY[0] else None


def is_slow(sweep: Sweep) -> bool:
    """Whether it is a scan that takes so long that it has no shape until it is de-skewed."""
    return isinstance(sweep, Scan) and bool(np.abs(sweep.offsets).max(initial=0.0) > _SLOW_SWEEP)
