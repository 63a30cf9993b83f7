"""The matcher for radars: registers a submap's keyframes to those of a map."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from radar_fmt_slam.keyframes import Keyframe, RadarQuery
from radar_fmt_slam.places import Places, Visit
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose, inverse
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.matching.matcher import Hypothesis, Matcher, Overlap
from sweep_core.matching.overlap import Registered, spread_from
from sweep_core.registration.correlative import Window

_SCALE = 0.08  # for each metre of the reach
_CERTAIN, _FLAWLESS = 0.35, 0.6  # shares of the landmarks: that prove a place, and at no cost
_BESIDE = 0.1  # of the reach: the distance to a keyframe that ought to match
_DRIFT = 0.05  # of the way from the last constraint, at worst
_CONFLICT_OF_A_MISS = 0.1  # traffic and other lanes cause many


class RadarKeyframes(NamedTuple):
    """Those of a submap, by the node of its `graph` that each hangs on."""

    graph: PoseGraph
    by_node: dict[int, Keyframe]
    reach: float


class _Shape(NamedTuple):
    query: RadarQuery
    end: Pose
    """The node that is sought, seen from the query's keyframe."""


class RadarMatcher(Matcher[_Shape]):
    """Searches the `places` of a map whose sensor sees `reach` metres."""

    def __init__(self, places: Places, reach: float) -> None:
        self._places, self._reach = places, reach
        self.scale = _SCALE * reach

    def queries(self, keyframes: RadarKeyframes, node: int) -> Iterator[_Shape]:
        if earlier := [other for other in keyframes.by_node if other <= node]:
            poses, last = keyframes.graph.poses, max(earlier)
            yield _Shape(self._query(keyframes, last), between(poses[last], poses[node]))

    def search(self, shape: _Shape, window: Window | None = None) -> list[Hypothesis]:
        places, (query, end) = self._places, shape
        pose = np.zeros(3) if window is None else compose(window.centre, inverse(end))
        tried = places.likest(query) if window is None else places.nearest(pose)
        return [_hypothesis(visit, end) for visit in places.visits(query, pose, tried)]

    def register(self, shape: _Shape, pose: Pose, covariance: Array) -> Hypothesis | None:
        visit = self._places.follow(shape.query, compose(pose, inverse(shape.end)), covariance)
        return visit and _hypothesis(visit, shape.end)

    def follow(self, keyframes: RadarKeyframes, node: int, place: Hypothesis) -> Overlap | None:
        places, supported = self._places, max(n for n in keyframes.by_node if n <= node)

        def register(new: int, pose: Pose, distance: float) -> Registered:
            drift = self.scale / 4 + _DRIFT * distance
            away = np.hypot(*(places.poses[:, :2] - pose[:2]).T).min()
            is_beside = away < _BESIDE * self._reach
            if new not in keyframes.by_node or not (is_beside or away < drift or new == supported):
                return Registered(pose, [], 0.0, 0.0, False)
            visit = places.find_near(self._query(keyframes, new), pose)
            if visit is None or math.dist(visit.pose[:2], pose[:2]) > drift:
                return Registered(pose, [], 0.0, _CONFLICT_OF_A_MISS * is_beside, is_beside)
            step, covariance, share = visit.match
            constraint = Constraint(visit.node, new, step, np.linalg.inv(covariance))
            return Registered(visit.pose, [constraint], share / _CERTAIN, 0.0, False)

        if (found := spread_from(keyframes.graph, node, place.pose, register, self._reach)) is None:
            return None
        return Overlap(found[0], found[1], *found[2].sum(axis=0).tolist())

    def _query(self, keyframes: RadarKeyframes, node: int) -> RadarQuery:
        return RadarQuery.of_keyframe(keyframes.by_node[node], keyframes.reach, self._reach)


def _hypothesis(visit: Visit, end: Pose) -> Hypothesis:
    _, covariance, share = visit.match
    costs = np.array([100 * max(_FLAWLESS - share, 0.0)])
    return Hypothesis(compose(visit.pose, end), covariance, costs, share, True)
