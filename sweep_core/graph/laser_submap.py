"""A submap of laser scans: their keyframes, loop closure, and the scans that draw the grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup, State, Status
from sweep_core.covariance import rotate_covariance
from sweep_core.geometry import compose
from sweep_core.graph.submap import Submap, nearest_poses
from sweep_core.laser_front_end import Beams, ScanEstimate, Sector, beams_of
from sweep_core.loop_closure.corrected_trajectory import CorrectedTrajectory
from sweep_core.loop_closure.keyframes import Keyframes, keyframes_of
from sweep_core.maps import Map
from sweep_core.matching.matcher import Matcher, Overlap
from sweep_core.odometry.scan_odometry import Match
from sweep_core.registration.normals import estimate_normals
from sweep_core.scan_archive import ArchivedScan, ScanArchive

_ADRIFT = 1.0  # metres of deviation, gathered while the scans did not fix the pose


class LaserSubmap(Submap):
    """Takes each scan with the pose that any laser front end has found for it."""

    path: CorrectedTrajectory

    def __init__(self, setup: Setup) -> None:
        super().__init__(CorrectedTrajectory(setup.live))
        self.archive = ScanArchive(setup.resolution)
        """Keyed by the number of each scan's pose."""
        self._archive_moved_at = 0
        self._process_noise: Array | None = None

    def add(self, local: ScanEstimate, mapping: bool) -> Estimate:
        scan, match, beams, sectors, twist, twist_covariance = local
        path, pose, is_placed = self.path, match.pose, match.status is not Status.LOST
        for sector in sectors:
            self.add_sector(sector)
        takes_keyframes = is_placed and (self.is_sought or (mapping and path.closes_loops))
        keyframe = self._cloud(local) if takes_keyframes and path.wants_keyframe(pose) else None
        self.sweeps.append(len(path))
        path.add_scan(pose, match.covariance, match.process_noise, keyframe, scan.origin)
        self.pose = pose = compose(path.correction, pose)
        self.is_drawn = mapping and is_placed and self.archive.wants(scan.time, pose)
        if self.is_drawn:
            self._draw(scan.time, pose, beams_of(scan, match) if beams is None else beams)
        covariance = self._covariance(match)
        is_adrift = covariance.item(0) + covariance.item(4) > _ADRIFT**2
        return Estimate(pose, covariance, match.status, twist, twist_covariance, is_adrift)

    def add_sector(self, sector: Sector) -> None:
        """Number a sector's pose, and keep its beams if they add to the map."""
        self.path.add(sector.pose)
        if self.archive.wants(sector.time, pose := compose(self.path.correction, sector.pose)):
            self._draw(sector.time, pose, [sector.beams])

    def relocate(self, pose: Pose, poses: Array) -> Sequence[ArchivedScan]:
        self.path.detach()
        self.archive.move(poses[self.archive.keys])
        self.pose, self._process_noise = pose, None
        return list(self.archive.scans())

    def finish(self) -> None:
        self.path.finish()

    @property
    def keyframes_taken(self) -> int:
        return self.path.keyframes_taken

    def ask_for_keyframe(self) -> None:
        self.path.ask_for_keyframe()

    def keyframes(self) -> Keyframes:
        return self.path.keyframes.unmerged()

    def nodes_of(self, numbers: Array) -> Array:
        return np.maximum(self.path.unmerged_nodes_of(numbers), 0)

    def matcher(self, poses: Array) -> Matcher[Any]:
        from sweep_core.matching.laser_matcher import LaserMatcher  # it loads OpenCV

        return LaserMatcher(self.map(poses).grid, self.path.keyframes)

    def join(self, other: "LaserSubmap", poses: Array, overlap: Overlap) -> None:
        first, nodes = len(self.path), other.nodes_of(np.arange(len(poses)))
        self.path.join(other.keyframes(), poses, nodes, overlap.poses, overlap.constraints)
        self.archive.move(self.path.poses()[self.archive.keys])
        self.archive.take(other.archive, self.path.poses(), first)

    def attach(self, poses: Array) -> None:
        known = self.path.keyframes.graph.poses
        self.path.extend(poses, nearest_poses(known, poses), known)

    def map(self, poses: Array) -> Map:
        return Map(self.archive.drawing(poses[self.archive.keys]))

    def state(self, poses: Array) -> State:
        keys = self.archive.keys
        return {**self.archive.state(), **self.path.state(keys), "archive_poses": poses[keys]}

    def restore(self, state: State) -> None:
        self.archive.restore(state)
        if not len(state.get("keyframe_sizes", ())):  # no loops were closed in that run
            state = {**state, **keyframes_of(self.archive)}
        self.archive.restore({**state, "archive_keys": np.arange(len(state["archive_keys"]))})
        self.path.restore_graph(state, self.archive.poses)

    def metrics(self) -> dict[str, Any]:
        return self.path.metrics()

    def _cloud(self, local: ScanEstimate) -> Array:
        """A sweep that was taken by sectors becomes a keyframe only so that it can be sought."""
        scan, match = local.scan, local.match
        if len(match.points) or not self.is_sought:
            return match.static_cloud
        return estimate_normals(scan.deskewed(local.twist), scan.hit, scan.origin, 0.04)

    def _draw(self, time: float, pose: Pose, beams: Sequence[Beams]) -> None:
        if self._archive_moved_at < self.path.revisions:
            self._archive_moved_at = self.path.revisions
            self.archive.move(self.path.poses()[self.archive.keys])
        for fan in beams:
            self.archive.add(len(self.path) - 1, time, pose, *fan, len(beams))

    def _covariance(self, match: Match) -> Array:
        """In the map's axes, with all the noise since a scan last constrained the whole pose."""
        if match.process_noise is None or self._process_noise is None:
            self._process_noise = match.process_noise
        else:
            self._process_noise = self._process_noise + match.process_noise
        covariance = match.covariance
        if self._process_noise is not None:
            covariance = covariance + self._process_noise
        turn = self.path.correction.item(2)
        return rotate_covariance(turn, covariance) if turn else covariance
