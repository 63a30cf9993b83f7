"""A back end that is made of a front end and the submap that takes its estimates."""

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, SpatialEstimate, State, Trajectory
from sweep_core.front_end import FrontEnd
from sweep_core.geometry import compose
from sweep_core.graph.laser_submap import LaserSubmap
from sweep_core.graph.submap import Submap
from sweep_core.laser_front_end import LaserFrontEnd
from sweep_core.loop_closure.warm_up import warm_up_loop_closure
from sweep_core.maps import Map
from sweep_core.matching.matcher import Overlap
from sweep_core.measurements import Aid, Scan
from sweep_core.parameters import Parameters
from sweep_core.warm_up import warm_up_scans

_Block = TypeVar("_Block", bound=Parameters)
_Sweep = TypeVar("_Sweep")


class Component(Backend[_Block, _Sweep]):
    """One connected component of the graph: a `submap`, and the `front_end` with its landmarks.

    Each built-in back end is a subclass that names its paper's `front_end_class`.
    """

    front_end_class: ClassVar[type[FrontEnd[Any, Any]]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "front_end_class" in vars(cls):
            cls.inputs = cls.front_end_class.inputs

    def __init__(self, parameters: _Block, setup: Setup, submap: Submap) -> None:
        super().__init__(parameters, setup)
        self.submap = submap
        self.front_end = self.front_end_class(parameters, setup, submap.path)
        self.warnings = self.front_end.warnings
        self.losses = 0
        """How often the robot's track in it has been lost."""

    def track(self, sweep: _Sweep) -> Estimate:
        front_end, submap = self.front_end, self.submap
        front_end.mapping = self.mapping
        estimate = submap.add(front_end.track(sweep), self.mapping)
        front_end.update_landmarks(estimate.pose, submap.is_drawn)
        return estimate

    def observe(self, measurement: Aid) -> None:
        self.front_end.observe(measurement)

    def relocate(self, pose: Pose) -> None:
        pose = np.array(pose, dtype=float)
        self.front_end.restart(pose, self.submap.relocate(pose, self.poses()))

    def take_over(self, other: "Component[Any, Any]", pose: Pose) -> None:
        self.relocate(pose)
        if (step := self.front_end.take_motion(other.front_end, is_continuous=True)).any():
            self.relocate(compose(pose, step))

    def join(self, other: "Component[Any, Any]", overlap: Overlap) -> None:
        """Take in another component, whose sweeps come after its own. `relocate` must follow."""
        first, poses = len(self.submap.path), other.poses()
        self.submap.join(other.submap, poses, overlap)
        self.submap.sweeps.extend(first + number for number in other.submap.sweeps)
        seen_from = Viewpoints(poses, first + np.arange(len(poses)))
        self.front_end.take_landmarks(other.front_end, seen_from)

    def attach(self, poses: Array) -> None:
        """Take the poses (n, 3) of a restored map's sweeps, so that they move as it is joined."""
        first = len(self.submap.path)
        self.submap.attach(poses)
        self.submap.sweeps.extend(range(first, first + len(poses)))

    def finish(self) -> None:
        self.front_end.finish()
        self.submap.finish()

    def idle(self) -> None:
        self.submap.finish()

    def poses(self) -> Array:
        """(n, 3) every numbered pose in the map frame, as it now stands. It may be a view."""
        return self.front_end.poses()

    def trajectory(self) -> Trajectory:
        numbers, tilts = np.array(self.submap.sweeps, dtype=np.int64), self.front_end.tilts()
        return Trajectory(self.poses()[numbers], None if tilts is None else tilts[numbers])

    def map(self) -> Map:
        return self.front_end.with_landmarks(self.submap.map(self.poses()))

    def state(self) -> State:
        submap, state = self.submap, self.front_end.state()
        state |= submap.state(poses := self.poses())
        return state | {"pose": (poses[submap.sweeps[-1]] if submap.sweeps else submap.pose).copy()}

    def restore(self, state: State) -> None:
        self.submap.restore(state)
        self.front_end.restore(state)
        self.relocate(state.get("pose", np.zeros(3)))  # not every state of format 1 has one

    def spatial_estimate(self) -> SpatialEstimate | None:
        return self.front_end.spatial_estimate()

    def metrics(self) -> dict[str, Any]:
        return self.submap.metrics() | self.front_end.metrics()


class LaserComponent(Component[_Block, Scan]):
    """A component for lasers. By itself, it maps with scan odometry alone."""

    front_end_class: ClassVar[type[FrontEnd[Any, Any]]] = LaserFrontEnd
    takes_several_lasers = True
    front_end: LaserFrontEnd[_Block]
    submap: LaserSubmap

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup, LaserSubmap(setup))
        self.submap.path.closes_loops = self.front_end.closes_loops

    def warm_up(self) -> None:
        super().warm_up()
        odometry = self.front_end.new_odometry()
        first, *_, last = warm_up_scans(12)
        for scan in (first, replace(last, odometry=first.odometry)):  # a poor fit starts a search
            odometry.track(scan)
        if self.front_end.closes_loops:
            warm_up_loop_closure()
