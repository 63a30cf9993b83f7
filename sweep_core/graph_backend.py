"""A base for other packages' laser back ends, with scan odometry, loop closure and a grid."""

from abc import abstractmethod
from typing import Any, TypeVar

import numpy as np

from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup
from sweep_core.geometry import compose
from sweep_core.graph.component import Component, LaserComponent
from sweep_core.laser_front_end import Beams, ScanEstimate, Sector
from sweep_core.matching.matcher import Overlap
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import Match, ScanOdometry
from sweep_core.parameters import Parameters

_Block = TypeVar("_Block", bound=Parameters)


class GraphBackend(LaserComponent[_Block]):
    """A subclass estimates each pose in a frame that drifts, and gives it to `record`.

    Poses are numbered as they are recorded, and `poses()[number]` is where loop closure has since
    put one. A landmark that is kept relative to such a pose follows every correction.
    """

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self.odometry = self.front_end.odometry = self.new_odometry()
        self.corrected, self.archive = self.submap.path, self.submap.archive
        self.closes_loops = setup.loop_closure

    @property
    def pose(self) -> Pose:
        """The base in the map frame at the last scan."""
        return self.submap.pose

    def new_odometry(self) -> ScanOdometry:
        """Makes `odometry`, which the subclass may use for its own guess or as its estimator."""
        return ScanOdometry()

    @abstractmethod
    def track(self, sweep: Scan) -> Estimate:
        """Find the next scan's pose, and `record` it."""

    def record(self, scan: Scan, match: Match) -> Estimate:
        """Add a scan to the path and the map, close loops, and give its pose in the map frame."""
        shares = [match._replace(points=match.points[rows]) for rows, _ in scan.lasers] or [match]
        chosen = ((part, self.beams_to_draw(part, own)) for part, own in zip(scan.parts(), shares))
        beams = [Beams(part.origin, *ends) for part, ends in chosen if ends]
        self.corrected.closes_loops = self.closes_loops
        return self.submap.add(ScanEstimate(scan, match, beams), self.mapping)

    def beams_to_draw(self, scan: Scan, match: Match) -> tuple[Array, Array] | None:
        """The ends (n, 2) of the beams that the grid gets from a scan, and which of them hit."""
        return (match.points, scan.hit) if len(match.points) else None

    def record_beams(
        self, time: float, pose: Pose, sensor: Array, points: Array, hit: Array
    ) -> bool:
        """Draw beams that are no whole scan. True if they were kept, under a pose of their own."""
        if kept := self.archive.wants(time, compose(self.corrected.correction, pose)):
            self.submap.add_sector(Sector(time, pose, Beams(sensor, points, hit)))
        return kept

    def take_landmarks(self, submap: Any, seen_from: Viewpoints) -> None:
        """Take those of a back end that has been joined, whose own poses were `seen_from`."""

    def join(self, other: Component[Any, Any], overlap: Overlap) -> None:
        first, poses = len(self.corrected), other.poses()
        super().join(other, overlap)
        self.take_landmarks(other, Viewpoints(poses, first + np.arange(len(poses))))
