"""Decides, scan by scan, whether the filter runs and whether the matcher is given its help."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from hector_mapping.inertial.alignment import align
from hector_mapping.inertial.band import HeightBand, near_part
from hector_mapping.inertial.filter import NavigationFilter, euler_angles
from hector_mapping.inertial.levelling import level
from hector_mapping.inertial.navigation import InertialNavigation
from hector_mapping.inertial.parameters import InertialParameters
from hector_mapping.inertial.samples import Samples, widest_gap
from hector_mapping.inertial.smoother import Smoother
from hector_mapping.inertial.strapdown import ACCELEROMETER_BIAS, DELAY, GYROSCOPE_BIAS
from hector_mapping.inertial.validation import Validation
from sweep_core.arrays import Pose
from sweep_core.backend import Status
from sweep_core.measurements import Height, Imu, Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.odometry.scan_odometry import Match

_LATEST_SCAN = 3.0  # seconds: the filter waits no longer for the laser
_LONGEST_GAP = 0.6  # seconds without a sample that the filter can bridge
_FLAT = 0.05  # radians of tilt that levelling makes no difference to
_KNOWN_TILT = 0.06  # radians of deviation, above which the filter is still finding its feet
_SWAY_MEMORY = 3.0  # seconds for which a rig that has tilted is taken to go on doing so
_BLACKOUT = 0.45  # seconds between matches
_MOST_HEIGHTS = 2000
_SET_ASIDE = "The IMU {}. Mapping goes on without it while that lasts."
_GAPS = "The IMU has gaps. Scans that fall in them are mapped without it."


class Coupling:
    """Call `predict` before each scan is matched, and `update` after."""

    def __init__(
        self,
        parameters: InertialParameters,
        resolution: float,
        validation: Validation,
        warn: Callable[[str], None],
    ) -> None:
        self.samples = Samples()
        self.smoother = Smoother()
        self.validation = validation
        if validation.fault:
            warn(_SET_ASIDE.format(validation.fault))
        self._parameters, self._resolution, self._warn = parameters, resolution, warn
        self.heights: deque[Height] = deque(maxlen=_MOST_HEIGHTS)
        self._band = HeightBand(parameters)
        self._navigation: InertialNavigation | None = None
        self._calibrated: NavigationFilter | None = None
        self._trusted_scans = self._aided_scans = 0
        self._levelled: Scan | None = None
        self._tilted_at = -math.inf

    def add_sample(self, sample: Imu) -> None:
        """Take a sample, which may be ahead of the scans."""
        self.samples.add(sample)
        navigation = self._navigation
        if navigation and sample.time > navigation.state.time + _LATEST_SCAN + 0.5:
            until = sample.time - _LATEST_SCAN
            if self._is_covered(navigation.state.time, until):
                navigation.advance(until)
            else:
                self._stop()

    def predict(self, scan: Scan, last: Pose) -> tuple[Scan, Guess | None]:
        """The scan to match and the start estimate: as they came, if the IMU is of no help."""
        self.validation.count(len(scan.hit))
        navigation, self._levelled = self._navigation_for(scan), None
        if navigation is None:
            return near_part(scan) if self._sways(scan.time) else scan, None
        state = navigation.state
        navigation.reach(scan)
        if (tilt := state.tilt) > _FLAT:
            self._tilted_at = scan.time
        unseen = scan.time - navigation.matched_at > _BLACKOUT or not scan.hit.any()
        needed = tilt > _FLAT or unseen
        if self._parameters.safeguards and not self.validation.allows(scan.time, needed):
            return scan, None
        self._aided_scans += 1
        self._levelled = self._band.cut(level(scan, state, self.samples), tilt)
        return self._levelled, navigation.guess(last)

    def update(self, scan: Scan, found: Match) -> bool:
        """Take the match of the scan last prepared. False if the IMU has misled the matcher."""
        navigation, fault_detector = self._navigation, self.validation.fault_detector
        if navigation is None:
            self.smoother.add_level()
            return True
        state, innovation = navigation.state, navigation.fuse(scan, found)
        self.smoother.add(state.position[2], *euler_angles(state.rotation))
        if not self._parameters.safeguards:
            return True
        if innovation:
            fault_detector.watch(innovation, state.tilt_deviation)
            if (
                self._levelled
                and self.validation.is_validating
                and state.tilt_deviation < _KNOWN_TILT
            ):
                fault_detector.tilt.watch(self._levelled, state.rotation, found.pose)
        elif self._levelled and found.status is Status.LOST:
            fault_detector.note_lost(scan.time)
        if fault := fault_detector.fault():
            return not self.set_aside(scan.time, fault)
        if self.validation.is_validating:
            self.validation.review(scan.time, tilted=self._sways(scan.time))
        elif not fault_detector.disagrees:
            self._trusted_scans = len(self.smoother)
        return True

    def set_aside(self, time: float, fault: str) -> bool:
        """End the filter's run, and take back its tilts. True if the matcher has had its help."""
        self.smoother.retract(self._trusted_scans)
        self._stop()
        self._calibrated, self._band = None, HeightBand(self._parameters)
        self._tilted_at = -math.inf
        if not self.validation.fault:
            self._warn(_SET_ASIDE.format(fault))
        return self.validation.set_aside(time, fault)

    def relocate(self) -> None:
        """The tracker has been put somewhere else."""
        if self._navigation:
            self._navigation.placed = False

    def newest(self) -> NavigationFilter | None:
        """The state at the newest sample, if the filter runs and stands in the tracker's frame."""
        navigation = self._navigation
        if navigation is None or not navigation.placed or self.validation.fault_detector.disagrees:
            return None
        if not self._is_covered(navigation.state.time, self.samples.end):
            return None
        return navigation.ahead(self.samples.end)

    def metrics(self) -> dict[str, Any]:
        """What was learnt about the IMU. Biases are in the base's axes."""
        metrics: dict[str, Any] = {"scans_with_imu": self._aided_scans}
        if state := self._navigation.state if self._navigation else self._calibrated:
            metrics["gyroscope_bias"] = state.mean[GYROSCOPE_BIAS:ACCELEROMETER_BIAS].tolist()
            metrics["accelerometer_bias"] = state.mean[ACCELEROMETER_BIAS:DELAY].tolist()
            metrics["imu_delay"] = float(state.mean[DELAY])
        return metrics

    def _sways(self, time: float) -> bool:
        return time < self._tilted_at + _SWAY_MEMORY and self._aided_scans > 0

    def _navigation_for(self, scan: Scan) -> InertialNavigation | None:
        if navigation := self._navigation:
            now, time = navigation.state.time, navigation.time_of(scan)
            if time < now - _LONGEST_GAP or not self._is_covered(now, time):
                self._warn(_GAPS)
                self._stop()
        if self._navigation is None and scan.time >= self.validation.resume_at:
            if self._is_covered(scan.time, scan.time):
                self._start(scan.time)
            elif self.samples.table[0, 0] < scan.time:
                self._warn(_GAPS)
        return self._navigation

    def _is_covered(self, start: float, end: float) -> bool:
        return widest_gap(self.samples.table, start, end) <= _LONGEST_GAP

    def _start(self, time: float) -> None:
        # What came before a fault is not to be built on.
        table = self.samples.between(min(self.validation.failed_at, time - _LONGEST_GAP), math.inf)
        breaks = np.flatnonzero(np.diff(table[:, 0]) > _LONGEST_GAP) + 1
        unbroken = np.split(table, breaks)[int(np.sum(table[breaks, 0] <= time))]
        state = NavigationFilter(self._parameters, self.samples, time, *align(unbroken, time))
        if self._calibrated:
            state.take_calibration(self._calibrated)
        state.smoother = self.smoother
        while self.heights and self.heights[0].time < time:
            self.heights.popleft()
        self._navigation = InertialNavigation(state, self.heights, self._resolution)

    def _stop(self) -> None:
        """End this run of the filter. The next begins with what it has learnt."""
        if self._navigation:
            self._calibrated = self._navigation.state
        self.smoother.close()
        self._navigation = None
