"""The scans at the nodes of a pose graph, and the exact ties between them."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.pose_graph import PoseGraph
from sweep_core.surface_map import SurfaceMap
from sweep_core.surfaces import invert_symmetric, move_outline

NEIGHBOURS = 5
"""Keyframes this many before and after one, on the same pass, make up its surroundings."""

_SURROUNDINGS_RADIUS = 8.0
_POINT_VARIANCE = 0.04**2
# Errors of neighbouring points are not independent, so no number of them gives more than this.
_BEST_TIE = np.diag([0.008, 0.008, math.radians(0.15)]) ** 2
_START_PRIOR = np.diag([0.5, 0.5, 5.0])
_LEAST_MATCHED, _LEAST_MATCHED_OF_NEAR = 0.4, 0.8
# A direction is free if no more than this many points, or share of them, face along it.
_FEWEST_FACING, _LEAST_FACING_SHARE = 1.5, 0.015
_FREE_VARIANCE = 100.0


class Tie(NamedTuple):
    """A measured pose of the keyframe `new`, seen from the keyframe `old`."""

    old: int
    new: int
    step: Pose
    information: Array


class Keyframes:
    """A pose graph whose unmerged nodes each hold a scan's outline."""

    def __init__(self) -> None:
        self.graph = PoseGraph()
        self.outlines: dict[int, Array] = {}
        self.sensor = np.zeros(2)
        """Where the beams start, in a keyframe's frame."""
        self.unbroken_from = 0
        """Keyframes from this one on were tracked without a break, and so form one shape."""

    def placed(self, nodes: Array) -> list[Array]:
        """The outlines of `nodes` in the map frame."""
        poses = self.graph.poses
        return [move_outline(poses[node], self.outlines[node]) for node in nodes.tolist()]

    def surroundings(self, node: int, before: int) -> Array:
        """The keyframes round `node` that are older than the keyframe `before`."""
        poses = self.graph.poses
        last = min(node + NEIGHBOURS + 1, before)
        nodes = np.unique(self.graph.hosts[max(node - NEIGHBOURS, 0) : last])
        return nodes[np.hypot(*(poses[nodes, :2] - poses[node, :2]).T) < _SURROUNDINGS_RADIUS]

    def tie(self, old: int, new: int, start: Pose, before: int) -> tuple[Tie, float] | None:
        """Align keyframe `new`, from the pose `start`, with the surroundings of `old`.

        Gives the tie and the share of points matched, or None if the two do not fit.
        """
        surfaces = SurfaceMap(np.vstack(self.placed(self.surroundings(old, before))))
        found = surfaces.align(self.outlines[new], start, _START_PRIOR)
        if found.matched < max(_LEAST_MATCHED, _LEAST_MATCHED_OF_NEAR * found.near):
            return None
        step = between(self.graph.poses[old], found.pose)
        return Tie(old, new, step, _information(found.hessian)), found.matched


def _information(hessian: Array) -> Array:
    covariance = invert_symmetric(hessian + 1e-3 * np.eye(3))
    variances, axes = np.linalg.eigh(covariance)
    covariance = _POINT_VARIANCE * covariance + _BEST_TIE
    # Noisy normals make even a bare corridor seem to hold the pose along its length.
    if 1 / variances[-1] < max(
        _FEWEST_FACING, _LEAST_FACING_SHARE * (hessian[0, 0] + hessian[1, 1])
    ):
        covariance += _FREE_VARIANCE * np.outer(axes[:, -1], axes[:, -1])
    return invert_symmetric(covariance)
