"""Decides, scan by scan, whether the filter runs and whether the matcher is given its help."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from hector_mapping.inertial.alignment import align
from hector_mapping.inertial.band import HeightBand
from hector_mapping.inertial.filter import NavigationFilter
from hector_mapping.inertial.levelling import level
from hector_mapping.inertial.navigator import Navigator
from hector_mapping.inertial.parameters import InertialParameters
from hector_mapping.inertial.referee import Referee
from hector_mapping.inertial.samples import Samples, widest_gap
from hector_mapping.inertial.smoother import Smoother
from hector_mapping.inertial.strapdown import ACCELEROMETER_BIAS, DELAY, GYROSCOPE_BIAS
from hector_mapping.motion import Guess
from hector_mapping.tracker import Match
from sweep_core.arrays import Pose
from sweep_core.backend import Status
from sweep_core.measurements import Height, Imu, Scan

_LATEST_SCAN = 3.0  # seconds: the filter waits no longer for the laser
_LONGEST_GAP = 0.4  # seconds without a sample that the filter can bridge
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds for which a faulty IMU is set aside
_FLAT = 0.05  # radians of tilt that levelling makes no difference to
_BLACKOUT = 0.45  # seconds between matches
_MOST_HEIGHTS = 2000


class Coupling:
    """Call `prepare` before each scan is matched, and `conclude` after."""

    def __init__(
        self, parameters: InertialParameters, resolution: float, warn: Callable[[str], None]
    ) -> None:
        self.samples = Samples()
        self.smoother = Smoother()
        self._parameters, self._resolution, self._warn = parameters, resolution, warn
        self._heights: deque[Height] = deque(maxlen=_MOST_HEIGHTS)
        self._band = HeightBand(parameters)
        self._referee = Referee()
        self._navigator: Navigator | None = None
        self._calibrated: NavigationFilter | None = None
        self._resume_at, self._pause = -math.inf, _FIRST_PAUSE
        self._trusted_scans = self._aided_scans = 0
        self._last_match: tuple[float, float, float] | None = None  # time, its yaw, the filter's
        self._yaw = 0.0

    def observe(self, measurement: Imu | Height) -> None:
        """Take a measurement, which may be ahead of the scans."""
        if isinstance(measurement, Height):
            self._heights.append(measurement)
            return
        self.samples.add(measurement)
        navigator = self._navigator
        if navigator and measurement.time > navigator.state.time + _LATEST_SCAN + 0.5:
            until = measurement.time - _LATEST_SCAN
            if self._is_covered(navigator.state.time, until):
                navigator.advance(until)
            else:
                self._stop()

    def prepare(self, scan: Scan, last: Pose) -> tuple[Scan, Guess | None]:
        """The scan to match and the start estimate: as they came, if the IMU is of no help."""
        navigator = self._navigator_for(scan)
        if navigator is None:
            return scan, None
        state = navigator.state
        navigator.reach(scan)
        self._yaw = state.pose[2]
        tilt = math.acos(min(state.rotation[2, 2], 1.0))
        blackout = self._last_match is not None and scan.time - self._last_match[0] > _BLACKOUT
        # Until a turn has proved the IMU, it is used only where the matcher needs it.
        needed = tilt > _FLAT or blackout or not scan.hit.any()
        if self._referee.doubts or not (self._referee.proven or needed):
            return scan, None
        self._aided_scans += 1
        levelled = self._band.cut(level(scan, state, self.samples), tilt)
        return levelled, navigator.guess(last) if navigator.placed else None

    def conclude(self, scan: Scan, found: Match) -> None:
        """Take the match of the scan that was last prepared."""
        navigator, referee = self._navigator, self._referee
        if navigator is None:
            self.smoother.add_level()
            return
        navigator.fuse(found)
        state = navigator.state
        if found.status is not Status.LOST and (found.slip is None or not found.slip[2, 2]):
            if self._last_match is not None:
                time, yaw, own_yaw = self._last_match
                turned = math.remainder(self._yaw - own_yaw, math.tau)
                referee.watch(found.pose[2] - yaw, turned, scan.time - time)
            self._last_match = (scan.time, found.pose[2], state.pose[2])
        self.smoother.add(state.position[2], state.rotation)
        if fault := referee.fault():
            self._set_aside(scan.time, fault)
        elif referee.proven and not referee.doubts:
            self._trusted_scans = len(self.smoother)

    def relocate(self) -> None:
        """The tracker has been put somewhere else."""
        self._last_match = None
        if self._navigator:
            self._navigator.placed = False

    def newest(self) -> NavigationFilter | None:
        """The state at the newest sample, if the filter runs and stands in the tracker's frame."""
        navigator = self._navigator
        if navigator is None or not navigator.placed or self._referee.doubts:
            return None
        if not self._is_covered(navigator.state.time, self.samples.end):
            return None
        return navigator.ahead(self.samples.end)

    def metrics(self) -> dict[str, Any]:
        """What was learnt about the IMU. Biases are in the base's axes."""
        metrics: dict[str, Any] = {"scans_with_imu": self._aided_scans}
        if state := self._navigator.state if self._navigator else self._calibrated:
            metrics["gyroscope_bias"] = state.mean[GYROSCOPE_BIAS:ACCELEROMETER_BIAS].tolist()
            metrics["accelerometer_bias"] = state.mean[ACCELEROMETER_BIAS:DELAY].tolist()
            metrics["imu_delay"] = float(state.mean[DELAY])
        return metrics

    def _navigator_for(self, scan: Scan) -> Navigator | None:
        navigator = self._navigator
        if navigator and not self._is_covered(navigator.state.time, navigator.time_of(scan)):
            self._warn("The IMU has gaps. Scans that fall in them are mapped without it.")
            self._stop()
        if self._navigator is None and scan.time >= self._resume_at:
            self._start(scan.time)
        return self._navigator

    def _is_covered(self, start: float, end: float) -> bool:
        table = self.samples.table
        return len(table) > 0 and widest_gap(table, start, end) <= _LONGEST_GAP

    def _start(self, time: float) -> None:
        if not self._is_covered(time, time):
            return
        table = self.samples.table
        breaks = np.flatnonzero(np.diff(table[:, 0]) > _LONGEST_GAP) + 1
        unbroken = np.split(table, breaks)[int(np.sum(table[breaks, 0] <= time))]
        state = NavigationFilter(self._parameters, self.samples, time, *align(unbroken, time))
        if self._calibrated:
            state.take_calibration(self._calibrated)
        state.smoother = self.smoother
        while self._heights and self._heights[0].time < time:
            self._heights.popleft()
        self._navigator = Navigator(state, self._heights, self._resolution)

    def _stop(self) -> None:
        """End this run of the filter. The next begins with what it has learnt."""
        if self._navigator:
            self._calibrated = self._navigator.state
        self.smoother.close()
        self._navigator = self._last_match = None

    def _set_aside(self, time: float, fault: str) -> None:
        if self._pause == _FIRST_PAUSE:
            self._warn(f"The IMU {fault}. Mapping goes on without it while that lasts.")
        self.smoother.retract(self._trusted_scans)
        self._stop()
        self._calibrated, self._referee = None, Referee()
        self._resume_at, self._pause = time + self._pause, min(2 * self._pause, _LONGEST_PAUSE)
