"""The map's keyframes by the node that each hangs on, and the search among them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radar_fmt_slam.keyframes import (
    Keyframe,
    KeyframeMatch,
    RadarQuery,
    keyframes_state,
    restore_keyframes,
)
from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.geometry import between, compose, wrap_angle
from sweep_core.loop_closure.pose_graph import PoseGraph

_OVERLAP = 0.2  # of the reach: sweeps this far apart still register
_WORST_DRIFT = 0.05  # of the way driven
_DEVIATIONS = 6.0  # wide, as drift is partly bias, which covariances leave out
_SAME_HEADING = math.radians(60)
_NEAREST_TRIED, _LIKEST_TRIED = 2, 6


class Visit(NamedTuple):
    """A sweep recognized at a node's keyframe."""

    node: int
    match: KeyframeMatch
    pose: Pose
    """The sweep's centre in the map, by that match."""


class Places:
    """Keyframes hang on some of the nodes of `graph`."""

    def __init__(self, graph: PoseGraph) -> None:
        self.keyframes: list[Keyframe] = []
        self.nodes = np.empty(0, dtype=np.int64)
        self._graph = graph
        self._mileages = np.empty(0)

    @property
    def poses(self) -> Array:
        """(n, 3) of the keyframes."""
        return self._graph.poses[self.nodes]

    def add(self, keyframe: Keyframe, node: int, mileage: float) -> None:
        """Keep a keyframe that was taken after `mileage` metres."""
        self.keyframes.append(keyframe)
        self.nodes, self._mileages = np.r_[self.nodes, node], np.r_[self._mileages, mileage]

    def covers(self, pose: Pose, radius: float) -> bool:
        """Whether a keyframe within `radius` faces the same way."""
        alike = np.abs(wrap_angle(self.poses[:, 2] - pose[2])) < _SAME_HEADING
        return bool((alike & (self._distances(pose) < radius)).any())

    def nearest(self, pose: Pose, since: float = -math.inf) -> Array:
        """The indices of the few nearest keyframes, of those taken `since` that mileage."""
        order = np.argsort(self._distances(pose))
        return order[self._mileages[order] >= since][:_NEAREST_TRIED]

    def find_near(self, query: RadarQuery, pose: Pose, since: float = -math.inf) -> Visit | None:
        """Recognize a sweep among the `nearest`."""
        return self._best(query, pose, self.nearest(pose, since))

    def follow(self, query: RadarQuery, pose: Pose, covariance: Array) -> Visit | None:
        """As `find_near`, but with no search, for a `pose` that is known to that `covariance`."""
        index = int(self.nearest(pose)[0])
        there = self.poses[index]
        match = query.refine(self.keyframes[index], between(there, pose), covariance)
        return match and Visit(int(self.nodes[index]), match, compose(there, match.step))

    def likest(self, query: RadarQuery) -> Array:
        """The indices of the few keyframes that look most like a sweep."""
        return self._by_likeness(query, np.arange(len(self.nodes)))[:_LIKEST_TRIED]

    def visits(self, query: RadarQuery, pose: Pose, indices: Array) -> list[Visit]:
        """Register a sweep, which may have the heading of `pose`, to each of those keyframes."""
        visits = []
        for index in indices:
            node = int(self.nodes[index])
            there = self._graph.poses[node]
            if match := query.match(self.keyframes[index], pose[2] - there[2]):
                visits.append(Visit(node, match, compose(there, match.step)))
        return visits

    def share_at(self, query: RadarQuery, pose: Pose, index: int) -> float:
        """How well a keyframe bears out that a sweep is at `pose`."""
        return query.share_at(self.keyframes[index], between(self.poses[index], pose))

    def loop_search(
        self, query: RadarQuery, node: int, mileage: float, reach: float
    ) -> Callable[[], Visit | None] | None:
        """What looks for the sweep at `node` among those left long ago that drift may have hidden.

        Any thread may call it. None if there is nowhere to look.
        """
        pose, driven = self._graph.poses[node].copy(), mileage - self._mileages
        gaps = self._distances(pose) - _OVERLAP * reach
        possible = (driven > reach) & (gaps < _WORST_DRIFT * driven)
        if not possible.any():
            return None
        covariances = self._graph.covariances_of(node)
        drifts = _DEVIATIONS * np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
        options = np.flatnonzero(possible & (gaps < drifts[self.nodes]))
        if not len(options):
            return None
        tried = np.union1d(options[gaps[options].argmin()], self._by_likeness(query, options)[:1])

        def search() -> Visit | None:
            visit = self._best(query, pose, tried)
            if visit is None:
                return None
            is_near = (
                math.dist(visit.pose[:2], pose[:2]) < drifts[visit.node] + _OVERLAP * reach / 4
            )
            return visit if is_near else None

        return search

    def state(self) -> State:
        """The keyframes and their nodes."""
        return {"keyframe_nodes": self.nodes.copy(), **keyframes_state(self.keyframes)}

    def restore(self, state: State) -> None:
        """Take the content that `state` gave. All of it was left long ago."""
        self.keyframes, self.nodes = restore_keyframes(state), state["keyframe_nodes"].copy()
        self._mileages = np.full(len(self.nodes), -math.inf)
        if len(self.keyframes) != len(self.nodes) or (self.nodes >= len(self._graph)).any():
            raise ValueError("the keyframes do not fit the graph")

    def _distances(self, pose: Pose) -> Array:
        return np.hypot(*(self.poses[:, :2] - pose[:2]).T)

    def _by_likeness(self, query: RadarQuery, indices: Array) -> Array:
        likeness = [self.keyframes[index].signature @ query.signature for index in indices]
        return indices[np.argsort(likeness)[::-1]]

    def _best(self, query: RadarQuery, pose: Pose, indices: Array) -> Visit | None:
        return max(self.visits(query, pose, indices), key=lambda v: v.match.share, default=None)
