"""The matcher for lasers: finds a few metres of scans in an occupancy grid."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import invert_symmetric
from sweep_core.geometry import between, compose
from sweep_core.loop_closure.keyframes import PASS_RADIUS, SPACING, Keyframes
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.maps import Raster
from sweep_core.matching.belief import Belief
from sweep_core.matching.fixed_map import FixedMap
from sweep_core.matching.matcher import Hypothesis, Matcher, Overlap
from sweep_core.matching.overlap import Registered, spread_from
from sweep_core.matching.place_recognition import choose
from sweep_core.matching.query import LONG_QUERY, SHORT_QUERY, PlacedScan, Query
from sweep_core.registration.correlative import Window

_PEAKS, _PEAKS_NEAR, _NEAR = 24, 6, 3.0  # that are refined; and in a window of so many metres
_AREA_PER_PEAK, _MOST_PEAKS = 30.0, 72  # m² of floor: a larger map has more that score alike
_USUAL_FLOOR = 2500.0  # m²
_COARSE = np.diag([0.3, 0.3, 0.1]) ** 2  # of a peak of the correlation
_DEFORMATION = np.diag([0.04, 0.04, 0.015]) ** 2  # of the query, for each metre
_FEWEST_PIECES = 30  # of surface, that tell one place from others
_LEAST_EXPLAINED, _MOST_THROUGH = 0.55, 0.2  # shares of them, at a plausible place
_ONE_VIEW = 2.0  # metres of query
_DRIFT, _TURN_DRIFT, _WIDEST_REACH = 0.06, 0.003, 25.0  # for each metre, at worst; and metres
_LARGEST_RESIDUAL = (0.4, 0.1)  # metres and radians, of a constraint
_GRID_COVARIANCE = np.diag([0.05, 0.05, 0.02]) ** 2  # of a pose that is fitted to the grid
_TRUSTED = 8.0  # metres from a constraint, within which ICP needs no search
_SEARCH_EVERY = 4  # keyframes beyond that, which may be on mapped ground
_FEW_POINTS = 20
_JUDGED_BEAMS, _OWN_SAMPLES = 80, 100


class LaserMatcher(Matcher[Query]):
    """Finds scans in a `grid`. With the `keyframes` that drew it, it also measures constraints."""

    def __init__(self, grid: Raster, keyframes: Keyframes | None = None) -> None:
        self.grid, self.fixed_map = grid, FixedMap(grid)
        self.effort = max(self.fixed_map.area / _USUAL_FLOOR, 1.0)
        self.depth = 0.25 * grid.resolution
        """As a `Belief`'s."""
        self._keyframes, self._clutter = keyframes if keyframes and keyframes.clouds else None, 0.0
        if own := self._keyframes:
            self._nodes = np.array(sorted(own.clouds))
            self._tree = cKDTree(own.graph.poses[self._nodes, :2])
            nodes = self._nodes[:: len(self._nodes) // _OWN_SAMPLES + 1].tolist()
            explained, refuted = np.sum([self._judge(own, n, own.graph.poses[n]) for n in nodes], 0)
            self._clutter = float(refuted / (explained + 1))

    def queries(self, keyframes: Keyframes, node: int) -> Iterator[Query]:
        for length in (LONG_QUERY, SHORT_QUERY)[: 1 + (node * SPACING > 2 * SHORT_QUERY)]:
            yield Query.up_to(keyframes, node, length)

    def is_one_view(self, query: Query) -> bool:
        return query.length <= _ONE_VIEW

    def search(self, query: Query, window: Window | None = None) -> list[Hypothesis]:
        if len(query.cloud) < _FEWEST_PIECES:
            return []
        count = min(max(int(self.fixed_map.area / _AREA_PER_PEAK), _PEAKS), _MOST_PEAKS)
        if window is not None:
            count = _PEAKS_NEAR if window.reach <= _NEAR else _PEAKS
        peaks = self.fixed_map.peaks(query.cloud[:, :2], count, window)
        return [self.register(query, peak, _COARSE) for peak in peaks]

    def register(self, query: Query, pose: Pose, covariance: Array) -> Hypothesis:
        """Fit the query as one shape, then let it bend a little at each view."""
        fixed_map = self.fixed_map
        end = Belief(pose, covariance, self.depth).registered(fixed_map, query.cloud)
        belief, last, fits = end, query.views[0], []
        for view, pieces in zip(query.views, query.pieces):
            if view is not last:
                deformation = _DEFORMATION * (last.travel - view.travel + 0.1)
                belief = belief.moved(between(last.pose, view.pose), deformation)
                belief, last = belief.registered(fixed_map, view.cloud[::2]), view
            fits.append(fixed_map.judge(belief.pose, view.sensor, pieces))
        costs = np.concatenate([fit.costs for fit in fits])
        shares = np.array([len(fit.costs) for fit in fits]) / max(len(costs), 1)
        explained, through = (shares @ [(fit.explained, fit.through) for fit in fits]).tolist()
        is_plausible = explained >= _LEAST_EXPLAINED and through <= _MOST_THROUGH
        return Hypothesis(end.pose, end.covariance, costs, explained, is_plausible)

    def follow(self, keyframes: Keyframes, node: int, place: Hypothesis) -> Overlap | None:
        if self._keyframes is None:
            return self._follow_on_grid(keyframes, node, place)
        own, searches = self._keyframes.graph.poses, itertools.count(1)

        def register(new: int, pose: Pose, distance: float) -> Registered:
            if not (is_near := distance <= _TRUSTED):
                reach = min(1 + _DRIFT * distance, _WIDEST_REACH)
                may_be_near = self._tree.query(pose[:2])[0] < PASS_RADIUS + reach - 1
                if may_be_near and next(searches) % _SEARCH_EVERY == 0:
                    window = Window(pose, reach, min(0.1 + _TURN_DRIFT * distance, 1.0))
                    query = Query.up_to(keyframes, new, LONG_QUERY)
                    found = choose(self, query, found=self.search(query, window))
                    pose, is_near = (found.pose, True) if found else (pose, False)
            if made := self._constraints(keyframes, new, pose) if is_near else []:
                pose = compose(own[made[0].old], made[0].step)
            explained, refuted = self._judge(keyframes, new, pose)
            is_refuted = is_near and refuted > explained + _FEW_POINTS
            return Registered(pose, made, explained, refuted, is_refuted)

        if (found := spread_from(keyframes.graph, node, place.pose, register, _TRUSTED)) is None:
            return None
        poses, constraints, evidence = found
        old = int(self._nodes[self._tree.query(place.pose[:2])[1]])
        information = invert_symmetric(place.covariance + _GRID_COVARIANCE)
        first = Constraint(old, node, between(own[old], place.pose), information)
        return self._overlap(poses, [first, *constraints], evidence)

    def _follow_on_grid(self, keyframes: Keyframes, start: int, place: Hypothesis) -> Overlap:
        """Localize each keyframe in turn, away from `start`. Only the last metres are verified."""
        own, sensor = keyframes.graph.poses, np.r_[keyframes.sensor, 0.0]
        poses, evidence = own.copy(), np.zeros((len(own), 2))
        for nodes in (range(start, -1, -1), range(start, len(own))):
            belief, last = (
                Belief(place.pose, place.covariance + _GRID_COVARIANCE, self.depth),
                start,
            )
            for node in nodes:
                step, last = between(own[last], own[node]), node
                belief = belief.moved(step, _DEFORMATION * math.hypot(*step))
                view = PlacedScan(own[node], keyframes.clouds[node], sensor)
                belief = belief.corrected(self.fixed_map, view)[0]
                poses[node] = belief.pose
                if (start - node) * SPACING < LONG_QUERY:
                    evidence[node] = self._judge(keyframes, node, belief.pose)
        return self._overlap(poses, [], evidence)

    def _overlap(self, poses: Array, constraints: list[Constraint], evidence: Array) -> Overlap:
        explained, refuted = (evidence.sum(axis=0) / _FEWEST_PIECES).tolist()
        return Overlap(poses, constraints, explained, refuted - 2 * self._clutter * explained)

    def _constraints(self, submap: Keyframes, node: int, pose: Pose) -> list[Constraint]:
        """To the best keyframe on each of the nearest passes."""
        own, made = self._keyframes, []
        assert own is not None
        near = self._nodes[self._tree.query_ball_point(pose[:2], PASS_RADIUS, return_sorted=True)]
        for old in own.nearest_of_each_pass(pose, near)[0]:
            if measured := own.constraint(old, node, pose, len(own.graph), submap.clouds[node]):
                x, y, turn = between(pose, compose(own.graph.poses[old], measured[0].step))
                if math.hypot(x, y) < _LARGEST_RESIDUAL[0] and abs(turn) < _LARGEST_RESIDUAL[1]:
                    made.append(measured[0])
        return made

    def _judge(self, keyframes: Keyframes, node: int, pose: Pose) -> tuple[float, float]:
        """How many of a keyframe's points on straight surfaces the grid explains, and refutes."""
        cloud = keyframes.clouds[node]
        flat = cloud[cloud[:, 2:].any(axis=1)]
        sample = flat[:: 1 + len(flat) // _JUDGED_BEAMS].copy()
        fit = self.fixed_map.judge(pose, np.r_[keyframes.sensor, 0.0], sample)
        return len(flat) * fit.explained, len(flat) * fit.conflict
