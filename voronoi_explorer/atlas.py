"""The places, the elastic links between them, and the scans that the grid is drawn from."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.geometry import between, between_each, compose, compose_each, inverse
from sweep_core.loop_closure.pose_graph import PoseGraph
from sweep_core.registration.normals import transform_cloud
from sweep_core.registration.point_map import PointMap
from sweep_core.scan_archive import ScanArchive
from voronoi_explorer.place import Place, places_state, restore_places

SAME_STATION = 0.5
"""Metres within which two bifurcation points are one."""

_LINK_SHIFT, _LINK_TURN = 0.025, 0.009  # standard deviations of a link that scans measured
_BLIND_SHIFT, _BLIND_TURN = 0.025, 0.002  # more for each metre that they could not
_HYSTERESIS = 0.5  # metres by which another place must be nearer


class Atlas:
    """A place has the number of its node in the graph. Poses are in the map frame."""

    def __init__(self, resolution: float, place_radius: float) -> None:
        self.graph = PoseGraph()
        self.archive = ScanArchive(resolution)
        """Keyed by place."""
        self.places = {self.graph.add_node(np.zeros(3)): Place()}
        self.current = 0
        self.blind_distance = 0.0
        """Metres that the scans did not fix, since the robot came to this place."""
        self.revisits = self.merges = 0
        self._radius = place_radius
        self._surfaces: PointMap | None = None
        self._linked: list[int] = []

    @property
    def place(self) -> Place:
        """Where the robot is."""
        return self.places[self.current]

    @property
    def frame(self) -> Pose:
        """The pose of that place's frame."""
        return self.graph.poses[self.current]

    @property
    def nearby(self) -> list[int]:
        """The current place, and those linked to it."""
        return [self.current, *self._linked]

    @property
    def surfaces(self) -> PointMap:
        """The surfaces of the nearby places, in the map frame."""
        if self._surfaces is None:
            poses = self.graph.poses
            parts = [transform_cloud(poses[n], self.places[n].surfaces.points) for n in self.nearby]
            self._surfaces = PointMap(np.vstack(parts))
        return self._surfaces

    def add_view(self, pose: Pose, outline: Array) -> None:
        """Give the current place a scan's outline (n, 4)."""
        self.place.add_view(between(self.frame, pose), outline)
        self._surfaces = None

    def follow(self, pose: Pose, anywhere: bool) -> bool:
        """Pass to the nearest linked place, or to any. False if the robot has outrun them all."""
        numbers = list(self.places) if anywhere else self.nearby
        distances = np.hypot(*(self.graph.poses[numbers, :2] - pose[:2]).T)
        own = math.dist(self.frame[:2], pose[:2])
        if distances.min() < own - _HYSTERESIS:
            self.enter(numbers[int(distances.argmin())])
        return bool(distances.min() < self._radius)

    def enter(self, number: int) -> None:
        """Make a place the current one."""
        ends = self.graph.edges["ends"]
        self._linked = sorted(set(ends[(ends == number).any(axis=1)].ravel().tolist()) - {number})
        self.current, self.blind_distance, self._surfaces = number, 0.0, None

    def begin_place(self, pose: Pose) -> None:
        """Start an empty place at `pose`, linked to the current one."""
        number = self.graph.add_node(pose)
        information = np.linalg.inv(self.link_covariance())
        self.graph.add_edge(self.current, number, between(self.frame, pose), information)
        self.places[number] = Place()
        self.enter(number)

    def link_covariance(self) -> Array:
        """(3, 3) how well the robot is placed in the current frame."""
        shift = _LINK_SHIFT + _BLIND_SHIFT * self.blind_distance
        return np.diag([shift, shift, _LINK_TURN + _BLIND_TURN * self.blind_distance]) ** 2

    def revisit(self, number: int, there: Pose, pose: Pose) -> Pose:
        """The robot at `pose` is at `there` in an earlier place's frame. Gives its new pose.

        The error is spread over the links, and the two places become one if they overlap.
        """
        here, young = between(self.frame, pose), self.current
        before = self.graph.poses.copy()
        information = np.linalg.inv(self.link_covariance())
        self.graph.add_edge(number, young, compose(there, inverse(here)), information, robust=True)
        self.graph.optimize(trusted=1)
        keys = self.archive.keys
        local = between_each(before[keys], self.archive.poses)
        self.archive.move(compose_each(self.graph.poses[keys], local))
        self.revisits += 1
        pose = compose(self.frame, here)
        host, guest = sorted((number, young))
        offset = between(self.graph.poses[host], self.graph.poses[guest])
        if math.hypot(*offset[:2]) < self._radius:
            self.places[host].absorb(self.places.pop(guest), offset, SAME_STATION)
            self.graph.merge(np.array([guest]), np.array([host]))
            self.merges += 1
        self.enter(int(self.graph.hosts[young]))
        return pose

    def state(self) -> State:
        """All of it as arrays, with the places numbered afresh."""
        numbers = sorted(self.places)
        archive = self.archive.state()
        archive["archive_keys"] = np.searchsorted(numbers, self.graph.hosts[self.archive.keys])
        return {
            **self.graph.state(),
            **archive,
            **places_state([self.places[number] for number in numbers]),
            "current_place": np.array(numbers.index(self.current)),
        }

    def restore(self, state: State) -> None:
        """Take the content that `state` gave."""
        self.graph.restore(state)
        self.archive.restore(state)
        self.places = dict(enumerate(restore_places(state)))
        if not int(state["current_place"]) < len(self.places) == len(self.graph):
            raise ValueError("its places do not agree with its graph")
        self.enter(int(state["current_place"]))
