"""What both radar back ends do with a sweep: find its echoes, follow it, and file it in the map."""

import math
from array import array
from typing import Any, ClassVar, TypeVar

import numpy as np

from radar_fmt_slam.dead_reckoning import DeadReckoning
from radar_fmt_slam.detector import Detector
from radar_fmt_slam.echoes import Echoes
from radar_fmt_slam.keyframe_graph import KeyframeGraph
from radar_fmt_slam.laser_echoes import laser_echoes
from radar_fmt_slam.parameters import TrackingParameters
from radar_fmt_slam.pictures import SIDE
from radar_fmt_slam.places import Visit
from radar_fmt_slam.site import RadarSite
from radar_fmt_slam.tracker import Tracker
from radar_fmt_slam.warm_up import warm_up_sweeps
from radar_fmt_slam.window import Observation
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Placement, Setup, State, Status, Trajectory
from sweep_core.covariance import propagate, rotate_covariance
from sweep_core.geometry import between, compose, pose_after
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Odometry, Scan, Sweep
from sweep_core.submaps.contract import JoinableBackend, Site

_WEAK = 0.015  # of the reach: the deviation of a step beyond which it is only partly fixed
_LEAST_COVARIANCE = np.diag([1e-4, 1e-4, 1e-6])
_LONGEST_TURN = 3.0  # seconds
_CELL_STEP = 0.05  # metres: radar grids have cells of a round size

_Block = TypeVar("_Block", bound=TrackingParameters)


class RadarSlam(JoinableBackend[_Block, Sweep]):
    """A subclass names the tracker, which holds all that the two methods differ in."""

    tracker_class: ClassVar[type[Tracker[Any]]]

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self.keyframes = KeyframeGraph(setup, mends_slips=parameters.refine)
        self._dead_reckoning, self._detector = DeadReckoning(), Detector()
        self._tracker: Tracker[_Block] | None = None
        self._last = np.zeros(3)  # the newest pose, in the tracker's frame
        self._filed, self._has_one_chirp = -1, False
        self._twist = np.zeros(3)
        self._sweeps = array("q")  # the numbers of their poses
        self._period = self._time = 0.0

    def track(self, sweep: Sweep) -> Estimate:
        echoes, number = self._echoes(sweep), len(self.keyframes.trajectory)
        self.keyframes.trajectory.add(np.zeros(3))
        self._sweeps.append(number)
        self._period, self._time = sweep.time - self._time, sweep.time
        if self._tracker is None and not echoes.visible:
            return Estimate(self.keyframes.in_map(np.zeros(3)), np.eye(3), Status.LOST)
        tracker = self._tracker = self._tracker or self._new_tracker(sweep, echoes)
        observation = tracker.follow(number, sweep.time, echoes, self._dead_reckoning)
        recent = tracker.window.observations
        poses = tracker.path.at(np.array([each.time for each in recent]))
        self.keyframes.trajectory.revise(poses)
        self._last = poses[-1]
        # A sweep's own motion is known well only when the next has been fitted.
        self._file(tracker, recent[:-1])
        return self._estimate(tracker, observation, poses[-1])

    def observe(self, measurement: Aid) -> None:
        self._dead_reckoning.add(measurement)

    def finish(self) -> None:
        if self._tracker:
            self._file(self._tracker, self._tracker.window.observations)
            self.keyframes.finish()
            if not self.keyframes.located:
                self.warnings.append(
                    "The sweeps are not recognized in the saved map, so the pose is a guess and "
                    "the map is left alone. Drive through a place that it covers."
                )

    def idle(self) -> None:
        if self.keyframes.located:
            self.finish()

    def trajectory(self) -> Trajectory:
        return Trajectory(self.poses()[np.array(self._sweeps, dtype=np.int64)])

    def poses(self) -> Array:
        return self.keyframes.trajectory.poses()

    def site(self) -> Site | None:
        has_place = self.keyframes.located and self.keyframes.places.keyframes
        return RadarSite(self) if has_place else None

    def join(self, submap: "RadarSlam[Any]", visits: dict[int, Visit]) -> Array:
        """As a `Join`, by the visits of some of the submap's nodes."""
        self._tracker = None
        return self.keyframes.join(submap.keyframes, visits) + np.array(submap._sweeps)

    def go_on_from(self, pose: Pose, submap: "RadarSlam[Any]") -> None:
        """A vehicle goes metres between sweeps. The check for a slip mends what this misses."""
        self.relocate(compose(pose, pose_after(submap._twist, min(submap._period, _LONGEST_TURN))))
        self.keyframes.located = True

    def map(self) -> Map:
        return self.keyframes.map()

    def state(self) -> State:
        return {"pose": self.keyframes.in_map(self._last), **self.keyframes.state()}

    def restore(self, state: State) -> None:
        self.keyframes.restore(state)
        self.restored = len(self.keyframes.places.keyframes)
        self.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        self._tracker, self._twist, self._last = None, np.zeros(3), np.zeros(3)
        self.keyframes.begin(len(self.keyframes.trajectory), np.array(pose, dtype=float))

    def doppler_error(self) -> tuple[float, float] | None:
        return self._tracker.doppler_error() if self._tracker and self._has_one_chirp else None

    def placement(self) -> Placement:
        sweeps = np.searchsorted(self._sweeps, self.keyframes.searches).tolist()
        return Placement(self.keyframes.located, tuple((first, last) for first, last in sweeps))

    def metrics(self) -> dict[str, Any]:
        return {"keyframes": len(self.keyframes.places.keyframes), "loops": self.keyframes.loops}

    def warm_up(self) -> None:
        twin = type(self)(self.parameters, self.setup)
        for sweep in warm_up_sweeps():
            twin.observe(Odometry(sweep.time, np.zeros(3), np.zeros(3)))
            twin.track(sweep)
        twin.keyframes.graph.optimize()
        twin.keyframes.graph.covariances_of(0)
        twin.relocate(np.zeros(3))
        twin.track(sweep)
        twin.finish()
        twin.trajectory()
        twin.map().draw_grid()

    def _echoes(self, sweep: Sweep) -> Echoes:
        if isinstance(sweep, Scan):
            return laser_echoes(sweep)
        self._has_one_chirp = len(sweep.doppler) > 0 and np.ptp(sweep.doppler) == 0
        return self._detector.echoes(sweep, self.parameters.speckle_threshold, self._twist)

    def _new_tracker(self, sweep: Sweep, echoes: Echoes) -> Tracker[_Block]:
        if not self.keyframes.reach:
            pixel = _CELL_STEP * math.ceil(2 * echoes.reach / SIDE / _CELL_STEP)
            self.keyframes.set_scale(
                echoes.reach, 0.0 if isinstance(sweep, Scan) else round(pixel, 2)
            )
        return self.tracker_class(self.parameters, self.keyframes.reach, self.setup.seed)

    def _file(self, tracker: Tracker[_Block], observations: list[Observation]) -> None:
        for observation in observations:
            if observation.number > self._filed:
                self.keyframes.file(observation, tracker.path, self.mapping)
                self._filed = observation.number

    def _estimate(
        self, tracker: Tracker[_Block], observation: Observation, local: Array
    ) -> Estimate:
        pose, step = self.keyframes.in_map(local), observation.covariance
        ahead = between(tracker.window.observations[-2:][0].centre, local)
        covariance = propagate(self.keyframes.covariance, ahead) + step + _LEAST_COVARIANCE
        status = Status.TRACKING
        if not (observation.fitted and self.keyframes.located):
            status = Status.LOST
        elif self.keyframes.off_the_map or step[0, 0] + step[1, 1] > (_WEAK * tracker.reach) ** 2:
            status = Status.WEAK
        self._twist, twist_covariance = tracker.velocity()
        return Estimate(
            pose, rotate_covariance(pose[2], covariance), status, self._twist, twist_covariance
        )
