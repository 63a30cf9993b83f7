"""The interface of a front end: a paper's estimator, which turns sweeps into local poses."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup, SpatialEstimate, State
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Scan
from sweep_core.parameters import Parameters
from sweep_core.scan_archive import ArchivedScan

_Block = TypeVar("_Block", bound=Parameters)
_Sweep = TypeVar("_Sweep")


class FrontEnd(ABC, Generic[_Block, _Sweep]):
    """Estimates poses in a frame of its own, which drifts but never jumps.

    The graph numbers those poses as they come, and corrects them. A front end only reads that
    `path`: a landmark that it keeps relative to a numbered pose then follows every correction.
    """

    inputs: ClassVar[tuple[type, ...]] = (Scan,)
    """The measurement types that it takes."""

    def __init__(self, parameters: _Block, setup: Setup, path: AnchoredTrajectory) -> None:
        self.parameters, self.setup, self.path = parameters, setup, path
        self.mapping = True
        """While false, it tracks and leaves its landmarks alone."""
        self.warnings: list[str] = []
        self.hindsight: Any = None
        """Set to what it should have known from the first sweep, to have the input mapped again."""

    @abstractmethod
    def track(self, sweep: _Sweep) -> Any:
        """The local estimate for the next sweep, in the form that its sensor's submap takes."""

    @abstractmethod
    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        """Stand at `pose` in the map frame, which is its own again, among the map's `scans`."""

    def observe(self, measurement: Aid) -> None:
        """Take a measurement other than a sweep."""

    def update_landmarks(self, pose: Pose, is_drawn: bool) -> None:
        """The graph has put the last sweep at `pose`, and may have kept it to draw the grid."""

    def take_motion(self, other: Any, is_continuous: bool) -> Pose:
        """After `restart`, take over what another of its kind has learnt of the robot's motion.

        Gives the step that the next sweep's estimate will lack, as it has none to start from.
        """
        return np.zeros(3)

    def take_hindsight(self, hindsight: Any) -> None:
        """Before the first sweep: take the `hindsight` of the run that is being repeated."""

    def take_landmarks(self, other: "FrontEnd[Any, Any]", seen_from: Viewpoints) -> None:
        """Take those of a submap that has been joined, whose own poses were `seen_from`."""

    def finish(self) -> None:
        """The input has ended, though more may follow."""

    def poses(self) -> Array:
        """(n, 3) the `path`'s poses in the map frame. A smoother gives its own in their place."""
        return self.path.poses()

    def tilts(self) -> Array | None:
        """(n, 3) z, roll and pitch for each of `poses`, if it estimates them."""
        return None

    def with_landmarks(self, mapped: Map) -> Map:
        """The graph's map, with its own landmarks added."""
        return mapped

    def state(self) -> State:
        """Its landmarks in the map frame, as arrays."""
        return {}

    def restore(self, state: State) -> None:
        """Take up what `state` gave. The `path` has been restored, and `restart` follows."""

    def spatial_estimate(self) -> SpatialEstimate | None:
        """The newest state of its inertial filter, if it has one."""
        return None

    def metrics(self) -> dict[str, Any]:
        """Plain values for `run.json`."""
        return {}
