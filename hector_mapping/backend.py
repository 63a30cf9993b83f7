"""The `hector` back end: the planar matcher, and the navigation filter where there is an IMU."""

from typing import Any

import numpy as np

from hector_mapping.inertial.coupling import Coupling
from hector_mapping.inertial.journal import Journal
from hector_mapping.inertial.spatial import spatial_estimate
from hector_mapping.parameters import HectorParameters
from hector_mapping.planar import PlanarSlam
from sweep_core.arrays import Pose
from sweep_core.backend import Estimate, Setup, SpatialEstimate, State, Trajectory
from sweep_core.measurements import Aid, Height, Imu, Scan
from sweep_core.rehearsal import rehearsal_scans

_LATEST_IMU = 80  # scans after which a first IMU sample comes too late for a trial


class HectorSlam(PlanarSlam):
    """Kohlbrecher et al., with loop closure. Until an IMU sample comes, it is `PlanarSlam`.

    A saved state holds nothing of the filter, as an IMU's biases change with every start.
    """

    inputs = (Scan, Imu, Height)

    def __init__(self, parameters: HectorParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._coupling: Coupling | None = None
        self._journal: Journal | None = Journal()

    def observe(self, measurement: Aid) -> None:
        if isinstance(measurement, Imu):
            if self._coupling is None and not self.parameters.known_poses:
                parameters, resolution = self.parameters.inertial, self.setup.resolution
                self._coupling = Coupling(parameters, resolution, self._warn)
            if self._coupling is not None:
                self._coupling.add_sample(measurement)
        elif isinstance(measurement, Height) and self._coupling is not None:
            self._coupling.heights.append(measurement)

    def track(self, scan: Scan) -> Estimate:
        coupling, journal = self._coupling, self._journal
        if journal is not None:
            journal.add(PlanarSlam.track, scan, self.mapping)
            if coupling is None:
                self._journal = journal if journal.scans < _LATEST_IMU else None
            elif journal.is_full or not coupling.trust.on_trial:
                self._journal, coupling.trust.on_trial = None, False
        if coupling is None:
            return PlanarSlam.track(self, scan)
        scan, guess = coupling.prepare(scan, self.tracker.pose)
        found, points, outline = self.locate(scan, guess)
        if not coupling.conclude(scan, found) and journal is not None:
            coupling.forget_scans()
            return self._map_again(journal)
        return self.record(scan, found, points, outline)

    def _map_again(self, journal: Journal) -> Estimate:
        """Start over and repeat every call, as `PlanarSlam`. The last was that of `track`."""
        coupling, kept, warnings = self._coupling, self._journal, self.warnings
        self._coupling = self._journal = None
        PlanarSlam.__init__(self, self.parameters, self.setup)
        for method, argument, self.mapping in journal.entries:
            estimate = method(self, argument)
        self._coupling, self._journal, self.warnings = coupling, kept, warnings
        return estimate

    def trajectory(self) -> Trajectory:
        planar = super().trajectory()
        if self._coupling is None:
            return planar
        tilts = self._coupling.smoother.tilts()
        before_imu = np.zeros((len(planar.poses) - len(tilts), 3))
        return Trajectory(planar.poses, np.vstack([before_imu, tilts]))

    def restore(self, state: State) -> None:
        if self._journal is not None:
            self._journal.add(PlanarSlam.restore, state, self.mapping)
        super().restore(state)

    def relocate(self, pose: Pose) -> None:
        if self._journal is not None:
            self._journal.add(PlanarSlam.relocate, np.array(pose, dtype=float), self.mapping)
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
        if text not in self.warnings:
            self.warnings.append(text)
