"""The interface of a submap: one connected component of the graph, for one kind of sensor."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, State
from sweep_core.geometry import between_each, compose_each
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.maps import Map
from sweep_core.matching.matcher import KeyframeSet, Matcher, Overlap
from sweep_core.scan_archive import ArchivedScan


class Submap(ABC):
    """Keyframes with their constraints, and the path and the grid's beams that hang on them.

    Where a method takes `poses`, they are the `path`'s (n, 3), as the front end has smoothed them.
    """

    def __init__(self, path: AnchoredTrajectory) -> None:
        self.path = path
        self.sweeps = array("q")
        """The number in `path` of each sweep's pose."""
        self.pose = np.zeros(3)
        """The base in the map frame at the last sweep."""
        self.is_drawn = False
        """Whether that sweep was kept to draw the grid with."""
        self.is_sought = False
        """Whether its place in another submap is being sought, for which it needs keyframes."""

    @abstractmethod
    def add(self, local: Any, mapping: bool) -> Estimate:
        """Take a front end's estimate, close loops, and give the estimate in the map frame."""

    @abstractmethod
    def relocate(self, pose: Pose, poses: Array) -> Sequence[ArchivedScan]:
        """Go on from `pose`. Gives the archived scans that the front end may match against."""

    @abstractmethod
    def finish(self) -> None:
        """Close the loops that remain."""

    @property
    @abstractmethod
    def keyframes_taken(self) -> int:
        """How many keyframes it has had, or soon will."""

    def ask_for_keyframe(self) -> None:
        """Make the next sweep a keyframe, though the robot stands still."""

    @abstractmethod
    def keyframes(self) -> KeyframeSet:
        """A copy of its keyframes, which any thread may use."""

    @abstractmethod
    def nodes_of(self, numbers: Array) -> Array:
        """The node of `keyframes` that each of those poses hangs on."""

    @abstractmethod
    def matcher(self, poses: Array) -> Matcher[Any]:
        """A matcher that finds other submaps in this one, until this one changes."""

    @abstractmethod
    def join(self, other: Any, poses: Array, overlap: Overlap) -> None:
        """Add another submap's keyframes, beams and `poses` after its own, and optimize."""

    @abstractmethod
    def attach(self, poses: Array) -> None:
        """Add the poses (n, 3) of an earlier run's sweeps to the path, each on a node near it."""

    @abstractmethod
    def map(self, poses: Array) -> Map:
        """A snapshot of its map."""

    @abstractmethod
    def state(self, poses: Array) -> State:
        """The keyframes, constraints and beams as arrays."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take up what `state` gave. `relocate` must follow."""

    @abstractmethod
    def metrics(self) -> dict[str, Any]:
        """Counts for `run.json`."""

    def moved(self, poses: Array, overlap: Overlap) -> Array:
        """(n, 3) where its sweeps lie in another map, by their `overlap`."""
        numbers = np.array(self.sweeps, dtype=np.int64)
        nodes, own = self.nodes_of(numbers), self.keyframes().graph.poses
        return compose_each(overlap.poses[nodes], between_each(own[nodes], poses[numbers]))


def nearest_poses(known: Array, poses: Array) -> Array:
    """For each of `poses` (n, 3), the row of `known` that is nearest in place and heading."""
    rows = (np.c_[each[:, :2], np.cos(each[:, 2]), np.sin(each[:, 2])] for each in (known, poses))
    return cKDTree(next(rows)).query(next(rows))[1]
