"""The `hector` back end: the planar matcher, and the navigation filter where there is an IMU."""

from typing import Any

import numpy as np

from hector_mapping.inertial.coupling import Coupling
from hector_mapping.inertial.spatial import spatial_estimate
from hector_mapping.parameters import HectorParameters
from hector_mapping.planar import PlanarSlam
from sweep_core.arrays import Pose
from sweep_core.backend import Estimate, Setup, SpatialEstimate, Trajectory
from sweep_core.measurements import Aid, Height, Imu, Scan
from sweep_core.rehearsal import rehearsal_scans


class HectorSlam(PlanarSlam):
    """Kohlbrecher et al., with loop closure. Until an IMU sample comes, it is `PlanarSlam`.

    A saved state holds nothing of the filter, as an IMU's biases change with every start.
    """

    inputs = (Scan, Imu, Height)

    def __init__(self, parameters: HectorParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._coupling: Coupling | None = None

    def observe(self, measurement: Aid) -> None:
        if self._coupling is None and isinstance(measurement, Imu):
            if self.parameters.known_poses:
                return
            self._coupling = Coupling(self.parameters.inertial, self.setup.resolution, self._warn)
        if self._coupling is not None and isinstance(measurement, Imu | Height):
            self._coupling.observe(measurement)

    def track(self, scan: Scan) -> Estimate:
        coupling = self._coupling
        if coupling is None:
            return super().track(scan)
        scan, guess = coupling.prepare(scan, self.tracker.pose)
        found, points, outline = self.locate(scan, guess)
        coupling.conclude(scan, found)
        return self.record(scan, found, points, outline)

    def trajectory(self) -> Trajectory:
        planar = super().trajectory()
        if self._coupling is None:
            return planar
        tilts = self._coupling.smoother.tilts()
        before_imu = np.zeros((len(planar.poses) - len(tilts), 3))
        return Trajectory(planar.poses, np.vstack([before_imu, tilts]))

    def relocate(self, pose: Pose) -> None:
        super().relocate(pose)
        if self._coupling is not None:
            self._coupling.relocate()

    def spatial_estimate(self) -> SpatialEstimate | None:
        state = None if self._coupling is None else self._coupling.newest()
        return None if state is None else spatial_estimate(state, self.path.correction)

    def metrics(self) -> dict[str, Any]:
        return super().metrics() | ({} if self._coupling is None else self._coupling.metrics())

    def warm_up(self) -> None:
        super().warm_up()
        twin = HectorSlam(self.parameters, self.setup)
        for time in np.arange(-0.5, 3.0, 0.05).tolist():
            tilted = np.array((0.0, 1.0, 9.75))
            twin.observe(Imu(time, 0.04 * tilted, tilted, np.zeros(3)))
        for scan in rehearsal_scans(8):
            twin.track(scan)
        twin.spatial_estimate()
        twin.finish()
        twin.trajectory()

    def _warn(self, text: str) -> None:
        self.warnings.append(text)
