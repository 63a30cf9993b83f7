"""Hector's front end: the grid matcher, and inertial navigation where there is an IMU."""

from array import array
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from hector_mapping.grid_map import GridMap
from hector_mapping.inertial.coupling import Coupling
from hector_mapping.inertial.spatial import spatial_estimate
from hector_mapping.inertial.validation import Validation
from hector_mapping.parameters import HectorParameters
from hector_mapping.plain_odometry import PlainOdometry
from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup, SpatialEstimate
from sweep_core.front_end import FrontEnd
from sweep_core.laser_front_end import LaserFrontEnd, ScanEstimate
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.measurements import Aid, Height, Imu, Scan
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_core.scan_archive import ArchivedScan


class HectorFrontEnd(LaserFrontEnd[HectorParameters]):
    """After Kohlbrecher et al. It saves nothing, as an IMU's biases change with every start.

    Its `hindsight` is the `Validation` of an IMU that failed after it had helped the matcher.
    """

    inputs = (Scan, Imu, Height)

    def __init__(
        self, parameters: HectorParameters, setup: Setup, path: AnchoredTrajectory
    ) -> None:
        super().__init__(parameters, setup, path)
        self.closes_loops &= not parameters.known_poses
        self._validation = Validation(parameters.inertial.safeguards)
        self._coupling: Coupling | None = None
        self._coupled = array("q")  # the numbers of the poses that the coupling has seen
        self._joined_tilts: list[tuple[Array, Array]] = []  # by the numbers of their poses

    def new_odometry(self) -> ScanOdometry:
        parameters = self.parameters
        return (ScanOdometry if parameters.motion_model else PlainOdometry)(
            partial(GridMap, parameters, self.setup.resolution),
            (parameters.update_distance, parameters.update_angle),
            local=self.setup.loop_closure and not parameters.known_poses,
            retries=parameters.retry,
        )

    def observe(self, measurement: Aid) -> None:
        if isinstance(measurement, Imu):
            if self._coupling is None and not self.parameters.known_poses:
                parameters, resolution = self.parameters.inertial, self.setup.resolution
                self._coupling = Coupling(parameters, resolution, self._validation, self._warn)
            if self._coupling is not None:
                self._coupling.add_sample(measurement)
        elif isinstance(measurement, Height) and self._coupling is not None:
            self._coupling.heights.append(measurement)

    def track(self, scan: Scan) -> ScanEstimate:
        odometry, coupling = self.odometry, self._coupling
        if coupling is not None:
            self._coupled.append(len(self.path))
            scan, guess = coupling.predict(scan, odometry.pose)  # section V-A
            match = odometry.match(scan, guess)  # sections IV-A and IV-B
            if not coupling.update(scan, match):  # section V-B
                self._regret()
        elif self.parameters.known_poses:
            match = odometry.follow(scan)._replace(process_noise=None)
        else:
            match = odometry.match(scan)
        odometry.accept(match, scan.origin, self.mapping)  # section IV-C
        return ScanEstimate(scan, match)

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        super().restart(pose, scans)
        if self._coupling is not None:
            self._coupling.relocate()

    def take_motion(self, other: LaserFrontEnd[Any], is_continuous: bool) -> Pose:
        if isinstance(other, HectorFrontEnd) and not other._validation.is_validating:
            self._validation.is_validating = False
        return super().take_motion(other, is_continuous)

    def take_hindsight(self, hindsight: Validation) -> None:
        self._validation = hindsight.for_replay()

    def take_landmarks(self, other: FrontEnd[Any, Any], seen_from: Viewpoints) -> None:
        if (tilts := other.tilts()) is not None:
            self._joined_tilts.append((seen_from.numbers, tilts))

    def finish(self) -> None:
        if self._coupling is not None and self._validation.is_unredeemed:
            self._coupling.set_aside(self._coupling.samples.end, "has not been borne out")
            self._regret()

    def tilts(self) -> Array | None:
        if self._coupling is None:
            return None
        tilts = np.zeros((len(self.path), 3))
        own = (np.array(self._coupled, dtype=np.int64), self._coupling.smoother.tilts())
        for numbers, values in (own, *self._joined_tilts):
            tilts[numbers] = values
        return tilts

    def spatial_estimate(self) -> SpatialEstimate | None:
        state = None if self._coupling is None else self._coupling.newest()
        return None if state is None else spatial_estimate(state, self.path.correction)

    def metrics(self) -> dict[str, Any]:
        return super().metrics() | ({} if self._coupling is None else self._coupling.metrics())

    def _regret(self) -> None:
        """The IMU has misled the matcher."""
        if self.hindsight is None and self._validation.is_validating:
            self.hindsight = self._validation.for_replay()

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
