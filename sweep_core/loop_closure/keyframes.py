"""The scans at the nodes of a pose graph, and the constraints that ICP measures between them."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.covariance import invert_symmetric
from sweep_core.geometry import between, wrap_angle
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.registration.icp import POINT_VARIANCE, Registration, register
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap
from sweep_core.scan_archive import ScanArchive

SPACING = 0.5
"""Metres or radians from one keyframe to the next."""
FEWEST_KEYFRAME_POINTS = 10
NEIGHBOURS = 5
"""Keyframes this many before and after one, on the same pass, make up its surroundings."""
RECENT = 12
"""Keyframes that scan odometry itself joins the newest to."""
PASS_RADIUS = 3.0
"""Metres within which an old pass is tried."""

_PASSES = 2
_METRES_PER_RADIAN = 0.7  # how a different heading counts against a keyframe
_SURROUNDINGS_RADIUS = 8.0
# Errors of neighbouring points are not independent, so no number of them gives more than this.
_BEST_CONSTRAINT = np.diag([0.008, 0.008, math.radians(0.15)]) ** 2
_DAMPING = 1e-3 * np.eye(3)
_START_PRIOR = np.diag([0.5, 0.5, 5.0])
_LEAST_MATCHED = 0.4
_LEAST_MATCHED_OF_NEAR = (0.8, 0.7)  # and over a longer span, whose keyframes agree less well
_FREE_VARIANCE = 100.0  # along a degenerate direction


class Keyframes:
    """A pose graph whose unmerged nodes each hold a scan's cloud."""

    def __init__(self) -> None:
        self.graph = PoseGraph()
        self.clouds: dict[int, Array] = {}
        self.sensor = np.zeros(2)
        """Where the beams start, in a keyframe's frame."""
        self.unbroken_from = 0
        """Keyframes from this one on were tracked without a break, and so form one shape."""

    def surroundings(self, node: int, before: int, span: int = NEIGHBOURS) -> PointMap:
        """The keyframes within `span` of `node` that are older than `before`, in the map frame."""
        poses, last = self.graph.poses, min(node + span + 1, before)
        nodes = sorted(set(self.graph.hosts[max(node - span, 0) : last].tolist()))
        centre, places = poses[node, :2].tolist(), poses[nodes, :2].tolist()
        radius = _SURROUNDINGS_RADIUS * span / NEIGHBOURS
        near = [n for n, at in zip(nodes, places) if math.dist(at, centre) < radius]
        surfaces = PointMap(room=sum(len(self.clouds[n]) for n in near))
        for n in near:
            surfaces.add(self.clouds[n], poses[n])
        return surfaces

    def nearest_of_each_pass(self, pose: Pose, nodes: Array) -> tuple[list[int], float]:
        """The best of `nodes` on each of the nearest passes, and the least distance to any."""
        costs, least = _costs(self.graph.poses, nodes, pose)
        near = np.flatnonzero(costs < math.inf)
        chosen: list[int] = []
        for node in nodes[near[costs[near].argsort()]].tolist():
            if all(abs(node - other) > RECENT for other in chosen):
                chosen.append(node)
                if len(chosen) == _PASSES:
                    break
        return chosen, least

    def constraint(
        self,
        old: int,
        new: int,
        start: Pose,
        before: int,
        cloud: Array | None = None,
        span: int = NEIGHBOURS,
    ) -> tuple[Constraint, float] | None:
        """Align keyframe `new`, from the pose `start`, with the surroundings of `old`.

        Gives the constraint and the share of points matched, or None if the two do not fit.
        A `cloud` in the frame of `new` is aligned in place of that keyframe's own.
        """
        surfaces = self.surroundings(old, before, span)
        found = register(
            surfaces, self.clouds[new] if cloud is None else cloud, start, _START_PRIOR
        )
        of_near = _LEAST_MATCHED_OF_NEAR[span > NEIGHBOURS]
        if found.matched < max(_LEAST_MATCHED, of_near * found.near):
            return None
        step = between(self.graph.poses[old], found.pose)
        return Constraint(old, new, step, _information(found)), found.matched

    def join(self, submap: "Keyframes", poses: Array, constraints: list[Constraint]) -> int:
        """Add another graph at `poses`, constrained to this one. Gives its first node's number."""
        graph, first = self.graph, len(self.graph)
        graph.join(submap.graph, poses, constraints)
        self.clouds |= {first + node: cloud for node, cloud in submap.clouds.items()}
        self.unbroken_from = len(graph)
        return first

    def unmerged(self) -> "Keyframes":
        """A copy with only the unmerged keyframes, numbered afresh in order."""
        copy = Keyframes()
        copy.graph.restore(self.graph.state())
        copy.clouds = dict(enumerate(self.clouds[node] for node in sorted(self.clouds)))
        copy.sensor = self.sensor
        return copy

    def state(self) -> dict[str, Array]:
        """The unmerged keyframes, numbered afresh in order, as arrays."""
        clouds = [self.clouds[node] for node in sorted(self.clouds)]
        return {
            **self.graph.state(),
            "keyframe_sizes": np.array([len(cloud) for cloud in clouds], dtype=np.int64),
            "keyframe_outlines": np.vstack([np.empty((0, 4)), *clouds]).astype(np.float32),
            "keyframe_sensor": self.sensor.copy(),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Take the content that `state` gave."""
        self.graph.restore(state)
        stacked, sizes = state["keyframe_outlines"].astype(float), state["keyframe_sizes"]
        clouds = np.split(stacked, np.cumsum(sizes))
        self.clouds = {node: clouds[node] for node in range(len(self.graph))}
        self.sensor, self.unbroken_from = state["keyframe_sensor"], len(self.graph)


def keyframes_of(archive: ScanArchive) -> dict[str, Array]:
    """The state of a pose graph over an archive's scans, whose poses are taken to be right."""
    keyframes, scans = Keyframes(), list(archive.scans())
    graph, anchors = keyframes.graph, np.full(len(scans), -1)
    for slot in np.argsort(archive.keys, kind="stable").tolist():
        pose, sensor, points, hit = scans[slot]
        offsets = graph.poses - pose
        away = np.maximum(np.hypot(*offsets[:, :2].T), np.abs(wrap_angle(offsets[:, 2].copy())))
        cloud = estimate_normals(points, hit, np.r_[sensor, 0.0], 0.04)
        if away.min(initial=math.inf) < SPACING or len(cloud) < FEWEST_KEYFRAME_POINTS:
            anchors[slot] = away.argmin() if len(away) else -1
            continue
        anchors[slot] = node = graph.add_node(pose)
        keyframes.clouds[node], keyframes.sensor = cloud, sensor
        for near in np.argsort(away)[:2].tolist():
            information = invert_symmetric(_BEST_CONSTRAINT) * SPACING / away[near]
            graph.add_edge(near, node, between(graph.poses[near], pose), information)
    return {**keyframes.state(), "keyframe_of_scan": anchors}


@brief
def _costs(poses: Array, nodes: Array, pose: Pose) -> tuple[Array, float]:
    """How unlike `pose` each node's is, or infinity if it is too far; and the least distance."""
    costs, least = np.empty(len(nodes)), math.inf
    for i in range(len(nodes)):
        other = poses[nodes[i]]
        distance = math.sqrt((other[0] - pose[0]) ** 2 + (other[1] - pose[1]) ** 2)
        costs[i], least = math.inf, min(least, distance)
        if distance < PASS_RADIUS:
            costs[i] = distance + _METRES_PER_RADIAN * abs(wrap_angle(other[2] - pose[2]))
    return costs, least


def _information(found: Registration) -> Array:
    covariance = POINT_VARIANCE * invert_symmetric(found.hessian + _DAMPING)
    if not math.isnan(found.degenerate):
        axis = np.array((math.cos(found.degenerate), math.sin(found.degenerate), 0.0))
        covariance += _FREE_VARIANCE * np.outer(axis, axis)
    return invert_symmetric(covariance + _BEST_CONSTRAINT)
