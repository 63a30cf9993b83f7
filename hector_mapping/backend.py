"""The `hector` back end: the grid matcher, and inertial navigation where there is an IMU."""

from functools import partial
from typing import Any

import numpy as np

from hector_mapping.grid_map import GridMap
from hector_mapping.inertial.coupling import Coupling
from hector_mapping.inertial.replay_buffer import ReplayBuffer
from hector_mapping.inertial.spatial import spatial_estimate
from hector_mapping.parameters import HectorParameters
from hector_mapping.plain_odometry import PlainOdometry
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup, SpatialEstimate, State, Trajectory
from sweep_core.graph_backend import GraphBackend
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.measurements import Aid, Height, Imu, Scan
from sweep_core.odometry.scan_odometry import ScanOdometry
from sweep_core.warm_up import warm_up_scans

_LATEST_IMU = 80  # scans after which a first IMU sample comes too late to be validated


class HectorSlam(GraphBackend[HectorParameters]):
    """Kohlbrecher et al., with loop closure.

    A saved state holds nothing of the filter, as an IMU's biases change with every start.
    """

    inputs = (Scan, Imu, Height)

    def __init__(self, parameters: HectorParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self.closes_loops &= not parameters.known_poses
        self._coupling: Coupling | None = None
        self._replay: ReplayBuffer | None = ReplayBuffer()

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
                self._coupling = Coupling(parameters, resolution, self._warn)
            if self._coupling is not None:
                self._coupling.add_sample(measurement)
        elif isinstance(measurement, Height) and self._coupling is not None:
            self._coupling.heights.append(measurement)

    def track(self, scan: Scan) -> Estimate:
        coupling, replay = self._coupling, self._keep_for_replay(scan)
        if coupling is None:
            return self._track_in_plane(scan)
        levelled, guess = coupling.predict(scan, self.odometry.pose)  # section V-A
        match = self.odometry.match(levelled, guess)  # sections IV-A and IV-B
        if not coupling.update(levelled, match) and replay is not None:  # section V-B
            return self._map_again(coupling, replay)
        self.odometry.accept(match, levelled.origin, self.mapping)  # section IV-C
        return self.record(levelled, match)

    def _track_in_plane(self, scan: Scan) -> Estimate:
        odometry = self.odometry
        if self.parameters.known_poses:
            match = odometry.follow(scan)._replace(process_noise=None)
        else:
            match = odometry.match(scan)
        odometry.accept(match, scan.origin, self.mapping)
        return self.record(scan, match)

    def _keep_for_replay(self, scan: Scan) -> ReplayBuffer | None:
        """The buffer with this scan in it. It is dropped once no IMU is being validated."""
        coupling, replay = self._coupling, self._replay
        if replay is not None:
            replay.add(self._track_in_plane, scan, self.mapping)
            if coupling is None:
                self._replay = replay if replay.scans < _LATEST_IMU else None
            elif replay.is_full or not coupling.validation.is_validating:
                self._replay, coupling.validation.is_validating = None, False
        return replay

    def _map_again(self, coupling: Coupling, replay: ReplayBuffer) -> Estimate:
        """Repeat every call on an empty map, without the IMU. Gives what the last call did."""
        coupling.forget_scans()
        kept, mapping = self._replay, self.mapping
        self._coupling = self._replay = None
        self.clear()
        for method, argument, self.mapping in replay.entries:
            estimate = method(argument)
        self._coupling, self._replay, self.mapping = coupling, kept, mapping
        return estimate

    def finish(self) -> None:
        coupling, replay = self._coupling, self._replay
        if coupling is not None and replay is not None and coupling.validation.is_unredeemed:
            coupling.set_aside(coupling.samples.end, "has not been borne out")
            self._map_again(coupling, replay)
        super().finish()

    def idle(self) -> None:
        super().finish()

    def trajectory(self) -> Trajectory:
        planar = super().trajectory()
        if self._coupling is None:
            return planar
        tilts = self._coupling.smoother.tilts()
        before_imu = np.zeros((len(planar.poses) - len(tilts), 3))
        return Trajectory(planar.poses, np.vstack([before_imu, tilts]))

    def restore(self, state: State) -> None:
        if self._replay is not None:
            self._replay.add(self.restore, state, self.mapping)
        super().restore(state)

    def relocate(self, pose: Pose) -> None:
        if self._replay is not None:
            self._replay.add(self.relocate, np.array(pose, dtype=float), self.mapping)
        super().relocate(pose)
        if self._coupling is not None:
            self._coupling.relocate()

    def join(
        self, submap: GraphBackend[Any], placed: Array, constraints: list[Constraint]
    ) -> Array:
        self._replay = None  # the calls so far no longer make the map
        if self._coupling is not None:
            self._coupling.validation.is_validating = False
        return super().join(submap, placed, constraints)

    def spatial_estimate(self) -> SpatialEstimate | None:
        state = None if self._coupling is None else self._coupling.newest()
        return None if state is None else spatial_estimate(state, self.corrected.correction)

    def metrics(self) -> dict[str, Any]:
        return super().metrics() | ({} if self._coupling is None else self._coupling.metrics())

    def warm_up(self) -> None:
        super().warm_up()
        twin = HectorSlam(self.parameters, self.setup)
        for time in np.arange(-0.5, 3.0, 0.05).tolist():
            tilted = np.array((0.0, 1.0, 9.75))
            twin.observe(Imu(time, 0.04 * tilted, tilted, np.zeros(3)))
        for scan in warm_up_scans(8):
            twin.track(scan)
        twin.spatial_estimate()
        twin.finish()
        twin.trajectory()

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
