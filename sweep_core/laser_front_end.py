"""The simplest laser front end, scan odometry, which the papers' front ends extend."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup
from sweep_core.front_end import FrontEnd
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.mapping.walls import NO_WALLS, Walls
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import Match, ScanOdometry
from sweep_core.parameters import Parameters
from sweep_core.scan_archive import ArchivedScan

_SEED_SCANS = 60  # of the nearest, from which a local map is made on restarting

_Block = TypeVar("_Block", bound=Parameters)


class Beams(NamedTuple):
    """Beams to draw the grid with, from `sensor` to `points` (n, 2)."""

    sensor: Array
    points: Array
    hit: Array


class Sector(NamedTuple):
    """Part of a slow sweep, with a pose of its own in the front end's frame."""

    time: float
    pose: Pose
    beams: Beams


class ScanEstimate(NamedTuple):
    """What a laser front end makes of a scan."""

    scan: Scan
    """As it was matched: levelled, if the rig tilts."""
    match: Match
    beams: Sequence[Beams] | None = None
    """What to draw from the match's pose, if not the scan's own beams."""
    sectors: Sequence[Sector] = ()
    """Their poses are numbered before the scan's."""
    twist: Array | None = None
    twist_covariance: Array | None = None


class LaserFrontEnd(FrontEnd[_Block, Scan]):
    """Follows the robot by scan odometry. A subclass may use that as its guess."""

    def __init__(self, parameters: _Block, setup: Setup, path: AnchoredTrajectory) -> None:
        super().__init__(parameters, setup, path)
        self.closes_loops = setup.loop_closure
        self.odometry = self.new_odometry()

    def new_odometry(self) -> ScanOdometry:
        """Makes `odometry`."""
        return ScanOdometry()

    def track(self, scan: Scan) -> ScanEstimate:
        return ScanEstimate(scan, self.odometry.track(scan, self.mapping))

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        odometry = self.odometry
        odometry.relocate(pose)
        if odometry.is_local:
            scans = sorted(scans, key=lambda scan: math.dist(scan[0][:2], pose[:2]))[:_SEED_SCANS]
        for placed, sensor, points, hit in scans:
            sensor = np.r_[sensor, 0.0]
            cloud = odometry.map.cloud_of(points, hit, sensor)
            odometry.add(placed, sensor, cloud, cloud)

    def take_motion(self, other: "LaserFrontEnd[Any]", is_continuous: bool) -> Pose:
        self.odometry.take_motion(other.odometry, is_continuous)
        return np.zeros(3)

    def metrics(self) -> dict[str, Any]:
        return {"wheel_errors": self.odometry.motion.wheels.metrics()}

    def walls(self) -> Walls:
        """Its line landmarks in the map frame, if it keeps them as the core does."""
        return NO_WALLS


def beams_of(scan: Scan, match: Match) -> list[Beams]:
    """A scan's de-skewed beams, each laser's apart, so that they clear space from its own place."""
    if not len(match.points):
        return []
    if not scan.lasers:
        return [Beams(scan.origin, match.points, scan.hit)]
    return [Beams(origin, match.points[rows], scan.hit[rows]) for rows, origin in scan.lasers]
