"""The two radar front ends: each finds a sweep's echoes, and follows them with its tracker."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from radar_fmt_slam.dead_reckoning import AidTracks
from radar_fmt_slam.detector import Detector
from radar_fmt_slam.echoes import Echoes
from radar_fmt_slam.fmt_tracker import FmtTracker
from radar_fmt_slam.laser_echoes import laser_echoes
from radar_fmt_slam.parameters import FmtParameters, RolamParameters, TrackingParameters
from radar_fmt_slam.path import KnotPath
from radar_fmt_slam.pictures import SIDE
from radar_fmt_slam.rolam_tracker import RolamTracker
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.velocity_votes import Velocity
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Pose
from sweep_core.backend import Setup, State
from sweep_core.front_end import FrontEnd
from sweep_core.geometry import pose_after
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.measurements import Aid, Imu, Odometry, RadarSweep, Scan, Sweep
from sweep_core.scan_archive import ArchivedScan

_LONGEST_TURN = 3.0  # seconds
_CELL_STEP = 0.05  # metres: radar grids have cells of a round size

_Block = TypeVar("_Block", bound=TrackingParameters)


class RadarEstimate(NamedTuple):
    """What a radar front end makes of a sweep."""

    recent: list[Observation]
    """The sweeps that its fit has revised, ending with this one."""
    path: KnotPath
    velocity: Velocity
    reach: float
    least_cell: float
    """Metres: how far the sensor sees, and how finely."""


class RadarFrontEnd(FrontEnd[_Block, Sweep]):
    """A subclass names the tracker, which holds all that the two methods differ in."""

    tracker_class: ClassVar[type[Tracker[Any]]]

    def __init__(self, parameters: _Block, setup: Setup, path: AnchoredTrajectory) -> None:
        super().__init__(parameters, setup, path)
        self._dead_reckoning, self._detector = AidTracks(), Detector()
        self._tracker: Tracker[_Block] | None = None
        self._reach, self._has_one_chirp = 0.0, False
        self._twist = np.zeros(3)
        self._period = self._time = 0.0

    def track(self, sweep: Sweep) -> RadarEstimate | None:
        """None until a sweep has shown something."""
        echoes = self._echoes(sweep)
        self._period, self._time = sweep.time - self._time, sweep.time
        if self._tracker is None:
            if not echoes.visible:
                return None
            self._reach = self._reach or echoes.reach
            self._tracker = self.tracker_class(self.parameters, self._reach, self.setup.seed)
        tracker, pixel = self._tracker, _CELL_STEP * math.ceil(2 * self._reach / SIDE / _CELL_STEP)
        tracker.follow(len(self.path), sweep.time, echoes, self._dead_reckoning)
        velocity, least_cell = (
            tracker.velocity(),
            0.0 if isinstance(sweep, Scan) else round(pixel, 2),
        )
        self._twist = velocity.twist
        recent = list(tracker.window.observations)
        return RadarEstimate(recent, tracker.path, velocity, self._reach, least_cell)

    def observe(self, measurement: Aid) -> None:
        self._dead_reckoning.add(measurement)

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        self._tracker, self._twist = None, np.zeros(3)

    def take_motion(self, other: "RadarFrontEnd[Any]", is_continuous: bool) -> Pose:
        """A vehicle goes metres between sweeps. The check for a slip mends what this misses."""
        self._reach = self._reach or other._reach
        return pose_after(other._twist, is_continuous * min(other._period, _LONGEST_TURN))

    def restore(self, state: State) -> None:
        self._reach = float(state["scale"][0])

    def doppler_error(self) -> tuple[float, float] | None:
        """As a `Backend`'s."""
        return self._tracker.doppler_error() if self._tracker and self._has_one_chirp else None

    def _echoes(self, sweep: Sweep) -> Echoes:
        if isinstance(sweep, Scan):
            return laser_echoes(sweep)
        self._has_one_chirp = len(sweep.doppler) > 0 and np.ptp(sweep.doppler) == 0
        return self._detector.echoes(sweep, self.parameters.speckle_threshold, self._twist)


class FmtFrontEnd(RadarFrontEnd[FmtParameters]):
    """Registers whole radar pictures. Odometry and a gyroscope help, but are not needed."""

    inputs = (RadarSweep, Odometry, Imu)
    tracker_class = FmtTracker


class RolamFrontEnd(RadarFrontEnd[RolamParameters]):
    """Finds the velocity from the distortion of a slow sweep, of a radar or a laser."""

    inputs = (RadarSweep, Scan)
    tracker_class = RolamTracker
