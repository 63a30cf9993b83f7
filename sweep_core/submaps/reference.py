"""A map that stands still while submaps are looked for in it."""

import math

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose
from sweep_core.localization.belief import Belief
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.global_search import plausible_places, search_near, search_unique
from sweep_core.localization.query import Query
from sweep_core.localization.recent_scans import PlacedScan
from sweep_core.localization.searcher import LONG_QUERY, SHORT_QUERY
from sweep_core.loop_closure.keyframes import PASS_RADIUS, Keyframes
from sweep_core.maps import Raster
from sweep_core.registration.correlative import Window

_LONGEST_STEP = 2.5  # metres; keyframes that are numbered in turn but further apart are no path
_MOST_VIEWS = 64
_JUDGED_BEAMS, _OWN_SAMPLES = 80, 100


class Reference:
    """Any thread may use it, as long as `keyframes` do not change."""

    def __init__(self, keyframes: Keyframes, grid: Raster) -> None:
        self.keyframes, self.fixed_map = keyframes, FixedMap(grid)
        self._nodes = np.array(sorted(keyframes.clouds))
        self._tree = cKDTree(keyframes.graph.poses[self._nodes, :2])
        self._depth = 0.25 * grid.resolution
        own = self._nodes[:: len(self._nodes) // _OWN_SAMPLES + 1].tolist()
        explained, refuted = np.sum(
            [self.judge(keyframes, n, keyframes.graph.poses[n]) for n in own], axis=0
        )
        self.clutter = float(refuted / (explained + 1))
        """How much of its own keyframes it refutes, for each point that it explains."""

    def judge(self, submap: Keyframes, node: int, pose: Pose) -> Array:
        """(2,) how many points on straight surfaces it explains and refutes, at `pose`."""
        cloud = submap.clouds[node]
        flat = cloud[cloud[:, 2:].any(axis=1)]
        sample = flat[:: 1 + len(flat) // _JUDGED_BEAMS].copy()
        fit = self.fixed_map.judge(pose, np.r_[submap.sensor, 0.0], sample)
        return len(flat) * np.array((fit.explained, fit.conflict))

    def nearest(self, pose: Pose) -> int:
        """The keyframe nearest to a pose."""
        return int(self._nodes[self._tree.query(pose[:2])[1]])

    def is_near(self, pose: Pose, drift: float) -> bool:
        """Whether a pose that is up to `drift` metres wrong may be beside a keyframe."""
        return bool(self._tree.query(pose[:2])[0] < PASS_RADIUS + drift)

    def passes_beside(self, pose: Pose) -> list[int]:
        """The best keyframe on each of the nearest passes."""
        near: Array = self._nodes[
            self._tree.query_ball_point(pose[:2], PASS_RADIUS, return_sorted=True)
        ]
        return self.keyframes.nearest_of_each_pass(pose, near)[0]

    def search(
        self, submap: Keyframes, node: int, window: Window | None = None, length: float = LONG_QUERY
    ) -> Belief | None:
        """The one place, in `window` or anywhere, that fits `length` metres up to that keyframe."""
        return search_unique(self.fixed_map, _query(submap, node, length), self._depth, window)

    def candidates(self, submap: Keyframes, node: int) -> list[Belief]:
        """Every place that fits the last few metres up to that keyframe, best first."""
        return plausible_places(self.fixed_map, _query(submap, node, SHORT_QUERY), self._depth)

    def refine(self, submap: Keyframes, node: int, pose: Pose, covariance: Array) -> Belief:
        """The place within `covariance` of `pose` that fits that keyframe best."""
        query, held = _query(submap, node, SHORT_QUERY), Belief(pose, covariance, self._depth)
        return search_near(self.fixed_map, query, held) or held.registered(
            self.fixed_map, query.cloud
        )


def _query(submap: Keyframes, node: int, length: float) -> Query:
    poses, sensor = submap.graph.poses, np.r_[submap.sensor, 0.0]
    views, travel = [], 0.0
    for number in range(node, max(node - _MOST_VIEWS, -1), -1):
        step = math.dist(poses[number, :2], poses[min(number + 1, node), :2])
        if step > _LONGEST_STEP:
            break
        travel -= step
        views.append(
            PlacedScan(
                poses[number], submap.clouds[number], sensor, np.zeros((3, 3)), travel, False
            )
        )
    return Query(views[::-1], views[0], length)
