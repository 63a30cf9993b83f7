"""The interface of a matcher, which measures for one kind of sensor how sweeps fit a map.

It decides nothing: `place_recognition` weighs what it measures.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between
from sweep_core.loop_closure.pose_graph import Constraint, PoseGraph
from sweep_core.registration.correlative import Window

UNKNOWN_COST = 0.5
"""Of a piece of evidence that lies where the map knows nothing."""


class KeyframeSet(Protocol):
    """A submap's keyframes."""

    @property
    def graph(self) -> PoseGraph:
        """The pose graph, with a node for each keyframe."""


class Hypothesis(NamedTuple):
    """A place in the map at which a query may end, and what the map says of that."""

    pose: Pose
    covariance: Array
    """(3, 3) in the frame of `pose`."""
    costs: Array
    """For each piece of the query's evidence: 0 if the map bears it out, 1 or more if not."""
    explained: float
    """The share of the pieces that the map bears out."""
    is_plausible: bool
    """Whether it fits as well as the true place should, in a world that has changed."""


class Overlap(NamedTuple):
    """Where a whole submap lies in a map, and what the map says of that."""

    poses: Array
    """(n, 3) of the submap's nodes."""
    constraints: list[Constraint]
    """From an `old` node of the map to a `new` one of the submap."""
    support: float
    """How much of it the map bears out, where 1 is just enough to tell one place from others."""
    conflict: float
    """How much the map refutes, in that unit, beyond what it does of its own keyframes."""


_Query = TypeVar("_Query")


class Matcher(ABC, Generic[_Query]):
    """Measures how keyframes fit one map, which stands still, so any thread may use it."""

    scale = 1.0
    """How many times an indoor laser's its distances are."""
    effort = 1.0
    """What a search of its whole map costs, in searches of a floor of some 2,500 m²."""

    @abstractmethod
    def queries(self, keyframes: Any, node: int) -> Iterator[_Query]:
        """The shapes to look for, which end at `node`: the most telling first."""

    def is_one_view(self, query: _Query) -> bool:
        """Whether a query was all seen from one spot, and so is easily mistaken."""
        return False

    @abstractmethod
    def search(self, query: _Query, window: Window | None = None) -> list[Hypothesis]:
        """The places that fit best, in `window` or anywhere."""

    @abstractmethod
    def register(self, query: _Query, pose: Pose, covariance: Array) -> Hypothesis | None:
        """The place that fits best from a start at `pose`. None if the query says too little."""

    @abstractmethod
    def follow(self, keyframes: Any, node: int, place: Hypothesis) -> Overlap | None:
        """Lay a submap on the map, with `node` at `place`. None if the map soon refutes that."""

    def is_same_place(self, a: Pose, b: Pose) -> bool:
        """Whether two poses differ by no more than tracking makes good."""
        x, y, turn = between(a, b).tolist()
        return math.hypot(x, y) < 0.25 * self.scale and abs(turn) < 0.1
