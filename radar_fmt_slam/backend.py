"""What both radar back ends do with a sweep: find its echoes, follow it, and file it in the map."""

import math
from typing import Any, ClassVar, TypeVar

import numpy as np

from radar_fmt_slam.dead_reckoning import DeadReckoning
from radar_fmt_slam.echoes import Echoes
from radar_fmt_slam.keyframe_graph import KeyframeGraph
from radar_fmt_slam.laser_echoes import laser_echoes
from radar_fmt_slam.parameters import TrackingParameters
from radar_fmt_slam.pictures import SIDE
from radar_fmt_slam.radar_echoes import radar_echoes
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.warm_up import warm_up_sweeps
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Placement, Setup, State, Status, Trajectory
from sweep_core.covariance import propagate, rotate_covariance
from sweep_core.geometry import between
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Odometry, Scan, Sweep

_WEAK = 0.015  # of the reach: the deviation of a step beyond which it is only partly fixed
_LEAST_COVARIANCE = np.diag([1e-4, 1e-4, 1e-6])
_CELL_STEP = 0.05  # metres: radar grids have cells of a round size

_Block = TypeVar("_Block", bound=TrackingParameters)


class RadarSlam(Backend[_Block, Sweep]):
    """A subclass names the tracker, which holds all that the two methods differ in."""

    tracker_class: ClassVar[type[Tracker[Any]]]

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._keyframes = KeyframeGraph(setup)
        self._dead_reckoning = DeadReckoning()
        self._tracker: Tracker[_Block] | None = None
        self._last = np.zeros(3)  # the newest pose, in the tracker's frame
        self._filed = -1
        self._twist = np.zeros(3)

    def track(self, sweep: Sweep) -> Estimate:
        echoes, number = self._echoes(sweep), len(self._keyframes.trajectory)
        self._keyframes.trajectory.add(np.zeros(3))
        if self._tracker is None and not echoes.visible:
            return Estimate(self._keyframes.in_map(np.zeros(3)), np.eye(3), Status.LOST)
        tracker = self._tracker = self._tracker or self._new_tracker(sweep, echoes)
        observation = tracker.follow(number, sweep.time, echoes, self._dead_reckoning)
        recent = tracker.window.observations
        poses = tracker.path.at(np.array([each.time for each in recent]))
        self._keyframes.trajectory.revise(poses)
        self._last = poses[-1]
        # A sweep's own motion is known well only when the next has been fitted.
        self._file(tracker, recent[:-1])
        return self._estimate(tracker, observation, poses[-1])

    def observe(self, measurement: Aid) -> None:
        self._dead_reckoning.add(measurement)

    def finish(self) -> None:
        if self._tracker:
            self._file(self._tracker, self._tracker.window.observations)
            if not self._keyframes.located:
                self.warnings.append(
                    "The sweeps are not recognized in the saved map, so the pose is a guess and "
                    "the map is left alone. Drive through a place that it covers."
                )

    def idle(self) -> None:
        if self._keyframes.located:
            self.finish()

    def trajectory(self) -> Trajectory:
        return Trajectory(self._keyframes.trajectory.poses().copy())

    def map(self) -> Map:
        return self._keyframes.map()

    def state(self) -> State:
        return {"pose": self._keyframes.in_map(self._last), **self._keyframes.state()}

    def restore(self, state: State) -> None:
        self._keyframes.restore(state)
        self.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        self._tracker, self._twist, self._last = None, np.zeros(3), np.zeros(3)
        self._keyframes.begin(len(self._keyframes.trajectory), np.array(pose, dtype=float))

    def placement(self) -> Placement:
        return Placement(self._keyframes.located, tuple(self._keyframes.searches))

    def metrics(self) -> dict[str, Any]:
        return {"keyframes": len(self._keyframes.places.keyframes), "loops": self._keyframes.loops}

    def warm_up(self) -> None:
        twin = type(self)(self.parameters, self.setup)
        for sweep in warm_up_sweeps():
            twin.observe(Odometry(sweep.time, np.zeros(3), np.zeros(3)))
            twin.track(sweep)
        twin._keyframes.graph.optimize()
        twin._keyframes.graph.covariances_of(0)
        twin.relocate(np.zeros(3))
        twin.track(sweep)
        twin.finish()
        twin.trajectory()
        twin.map().draw_grid()

    def _echoes(self, sweep: Sweep) -> Echoes:
        if isinstance(sweep, Scan):
            return laser_echoes(sweep)
        return radar_echoes(sweep, self.parameters.speckle_threshold, self._twist)

    def _new_tracker(self, sweep: Sweep, echoes: Echoes) -> Tracker[_Block]:
        if not self._keyframes.reach:
            pixel = _CELL_STEP * math.ceil(2 * echoes.reach / SIDE / _CELL_STEP)
            self._keyframes.set_scale(
                echoes.reach, 0.0 if isinstance(sweep, Scan) else round(pixel, 2)
            )
        return self.tracker_class(self.parameters, self._keyframes.reach, self.setup.seed)

    def _file(self, tracker: Tracker[_Block], observations: list[Observation]) -> None:
        for observation in observations:
            if observation.number > self._filed:
                self._keyframes.file(observation, tracker.path, self.mapping)
                self._filed = observation.number

    def _estimate(
        self, tracker: Tracker[_Block], observation: Observation, local: Array
    ) -> Estimate:
        pose, step = self._keyframes.in_map(local), observation.covariance
        ahead = between(tracker.window.observations[-2:][0].centre, local)
        covariance = propagate(self._keyframes.covariance, ahead) + step + _LEAST_COVARIANCE
        status = Status.TRACKING
        if not (observation.fitted and self._keyframes.located):
            status = Status.LOST
        elif self._keyframes.off_the_map or step[0, 0] + step[1, 1] > (_WEAK * tracker.reach) ** 2:
            status = Status.WEAK
        self._twist, twist_covariance = tracker.velocity()
        return Estimate(
            pose, rotate_covariance(pose[2], covariance), status, self._twist, twist_covariance
        )
