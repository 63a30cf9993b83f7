"""A base for laser back ends: scan odometry, loop closure, the grid and the saved state."""

import math
from array import array
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup, State, Status, Trajectory
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import compose
from sweep_core.loop_closure.anchors import Viewpoints
from sweep_core.loop_closure.corrected_trajectory import CorrectedTrajectory
from sweep_core.loop_closure.keyframes import keyframes_of
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.loop_closure.warm_up import warm_up_loop_closure
from sweep_core.mapping.walls import NO_WALLS, Walls
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import Match, ScanOdometry
from sweep_core.parameters import Parameters
from sweep_core.scan_archive import ScanArchive
from sweep_core.submaps.contract import JoinableBackend, Site
from sweep_core.warm_up import warm_up_scans

_SEED_SCANS = 60  # of the nearest, from which a local map is made when relocating
_ADRIFT = 1.0  # metres of deviation, gathered while the scans did not fix the pose
_LOST_TRACK = (
    "The scans stopped fitting the map, so mapping went on from a guess. "
    "Loop closure puts that right if the robot comes to a place that it knows."
)

_Block = TypeVar("_Block", bound=Parameters)


class GraphBackend(JoinableBackend[_Block, Scan]):
    """A subclass estimates each pose in a frame that drifts, and gives it to `record`.

    Poses are numbered as they are recorded, and `poses()[number]` is where loop closure has since
    put one. A landmark that is kept relative to such a pose follows every correction.
    """

    takes_several_lasers = True

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self.closes_loops = setup.loop_closure
        self.clear()

    @property
    def losses(self) -> int:
        """How often it has lost its track."""
        return self.odometry.restarts + self.interruptions

    def new_odometry(self) -> ScanOdometry:
        """Makes `odometry`, which the subclass may use for its own guess or as its estimator."""
        return ScanOdometry()

    def clear(self) -> None:
        """Forget the path and the map."""
        self.odometry = self.new_odometry()
        self.corrected = CorrectedTrajectory(self.setup.live)
        self.archive = ScanArchive(self.setup.resolution)
        """Keyed by the number of each scan's pose."""
        self.restored = 0
        """How many poses at the head are those of an earlier run's archive."""
        self._scans = array("q")  # the numbers of this run's scans
        self.pose = np.zeros(3)
        """The base in the map frame at the last scan."""
        self._archive_moved_at = self._restarts = 0
        self._process_noise: Array | None = None

    def record(self, scan: Scan, match: Match) -> Estimate:
        """Add a scan to the path and the map, close loops, and give its pose in the map frame."""
        corrected, pose = self.corrected, match.pose
        usable = self.mapping and match.status is not Status.LOST
        is_keyframe = usable and self.closes_loops and corrected.wants_keyframe(pose)
        keyframe = match.static_cloud if is_keyframe else None
        self._scans.append(len(corrected))
        corrected.add_scan(pose, match.covariance, match.process_noise, keyframe, scan.origin)
        self.pose = pose = compose(corrected.correction, pose)
        if usable and self.archive.wants(scan.time, pose):
            self._draw(scan, match)
        if self._restarts < self.odometry.restarts:
            self._restarts = self.odometry.restarts
            self.warnings.append(_LOST_TRACK)
        covariance = self._covariance(match)
        is_adrift = covariance.item(0) + covariance.item(4) > _ADRIFT**2
        return Estimate(pose, covariance, match.status, is_ambiguous=is_adrift)

    def beams_to_draw(self, scan: Scan, match: Match) -> tuple[Array, Array] | None:
        """The ends (n, 2) of the beams that the grid gets from a scan, and which of them hit."""
        return (match.points, scan.hit) if len(match.points) else None

    def record_beams(
        self, time: float, pose: Pose, sensor: Array, points: Array, hit: Array
    ) -> bool:
        """Draw beams that are no whole scan. True if they were kept, under a pose of their own."""
        placed = compose(self.corrected.correction, pose)
        if kept := self.archive.wants(time, placed):
            self.corrected.add(pose)
            self._archive_last(time, placed, sensor, points, hit)
        return kept

    def poses(self) -> Array:
        return self.corrected.poses()

    def finish(self) -> None:
        self.corrected.finish()

    def trajectory(self) -> Trajectory:
        return Trajectory(self.poses()[np.array(self._scans, dtype=np.int64)])

    def map(self) -> Map:
        return Map(self.archive.drawing(self.poses()[self.archive.keys]))

    def state(self) -> State:
        keys = self.archive.keys
        graph, poses = self.corrected.state(keys), self.poses()
        here = poses[self._scans[-1]].copy() if self._scans else self.pose.copy()
        return {**self.archive.state(), **graph, "archive_poses": poses[keys], "pose": here}

    def restore(self, state: State) -> None:
        self.archive.restore(state)
        if not len(state.get("keyframe_sizes", ())):  # no loops were closed in that run
            state = {**state, **keyframes_of(self.archive)}
        self.restored = len(state["archive_keys"])
        self.archive.restore({**state, "archive_keys": np.arange(self.restored)})
        self.corrected.restore_graph(state, self.archive.poses)
        self.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        """The estimator's frame is the map's again from here on."""
        self.corrected.detach()
        self.archive.move(self.poses()[self.archive.keys])
        self.pose = np.array(pose, dtype=float)
        self.odometry.relocate(self.pose)
        scans = list(self.archive.scans())
        if self.odometry.is_local:
            scans = sorted(scans, key=lambda scan: math.dist(scan[0][:2], pose[:2]))[:_SEED_SCANS]
        for placed, sensor, points, hit in scans:
            sensor = np.r_[sensor, 0.0]
            cloud = self.odometry.map.cloud_of(points, hit, sensor)
            self.odometry.add(placed, sensor, cloud, cloud)

    def site(self) -> Site | None:
        from sweep_core.submaps.laser_site import LaserSite  # it loads OpenCV

        return LaserSite(self) if self.closes_loops and self.corrected.keyframes_taken else None

    def join(
        self, submap: "GraphBackend[Any]", placed: Array, constraints: list[Constraint]
    ) -> Array:
        """Make another back end's map part of this one; call `relocate` before the next scan.

        `placed` and `constraints` are an `Overlap`'s. Gives the numbers of the other's scans here.
        """
        first, poses = len(self.corrected), submap.poses()
        self.corrected.join(submap.corrected, poses, placed, constraints)
        self.archive.move(self.poses()[self.archive.keys])
        self.archive.take(submap.archive, self.poses(), first)
        self.take_landmarks(submap, Viewpoints(poses, first + np.arange(len(poses))))
        return first + np.array(submap._scans, dtype=np.int64)

    def walls(self) -> Walls:
        """Its line landmarks in the map frame, if it keeps them as the core does."""
        return NO_WALLS

    def take_landmarks(self, submap: "GraphBackend[Any]", seen_from: Viewpoints) -> None:
        """Those of a submap that is being joined, whose poses in its own frame are `seen_from`."""

    def metrics(self) -> dict[str, Any]:
        return self.corrected.metrics()

    def warm_up(self) -> None:
        super().warm_up()
        odometry = self.new_odometry()
        first, *_, last = warm_up_scans(12)
        for scan in (first, replace(last, odometry=first.odometry)):  # a poor fit starts a search
            odometry.track(scan)
        if self.closes_loops:
            warm_up_loop_closure()

    def _draw(self, scan: Scan, match: Match) -> None:
        """Each laser's beams are kept apart, so that they clear space from where they started."""
        shares = [match._replace(points=match.points[beams]) for beams, _ in scan.lasers] or [match]
        for part, share in zip(scan.parts(), shares):
            if beams := self.beams_to_draw(part, share):
                self._archive_last(scan.time, self.pose, part.origin, *beams, len(shares))

    def _archive_last(
        self, time: float, pose: Pose, sensor: Array, points: Array, hit: Array, lasers: int = 1
    ) -> None:
        if self._archive_moved_at < self.corrected.revisions:
            self._archive_moved_at = self.corrected.revisions
            self.archive.move(self.poses()[self.archive.keys])
        self.archive.add(len(self.corrected) - 1, time, pose, sensor, points, hit, lasers)

    def _covariance(self, match: Match) -> Array:
        """In the map's axes, with all the noise since a scan last constrained the whole pose."""
        if match.process_noise is None or self._process_noise is None:
            self._process_noise = match.process_noise
        else:
            self._process_noise = self._process_noise + match.process_noise
        covariance = match.covariance
        if self._process_noise is not None:
            covariance = covariance + self._process_noise
        turn = self.corrected.correction[2]
        return rotate_covariance(turn, covariance) if turn else covariance
