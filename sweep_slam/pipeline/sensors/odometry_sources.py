"""Odometry from a topic or from TF, as the motion of the base frame."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.geometry import between, compose
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack


class OdometrySources:
    """Keeps both sources. The topic is used if it speaks from the start, and TF if not."""

    def __init__(self, frames: Frames, warn: Callable[[str], None]) -> None:
        self.from_topic, self.from_transforms = OdometryTrack(), OdometryTrack()
        self.used: OdometryTrack | None = None
        self._frames = frames
        self._warn = warn

    def add_message(self, time: float, message: Any, restarted: bool) -> bool:
        """Take an Odometry message. True if it extends the track in use."""
        self._frames.odometry = self._frames.odometry or frame_name(message.header.frame_id)
        pose = message.pose.pose
        child = frame_name(message.child_frame_id)
        return self._add(self.from_topic, time, child, pose.position, pose.orientation, restarted)

    def add_transform(self, time: float, transform: Any, restarted: bool) -> bool:
        """Take the TransformStamped that carries odometry. True if it extends the track in use."""
        child, placed = frame_name(transform.child_frame_id), transform.transform
        return self._add(
            self.from_transforms, time, child, placed.translation, placed.rotation, restarted
        )

    def published_pose(self, time: float) -> Pose | None:
        """The base in the odometry frame as other nodes see it, jumps and all."""
        for track in (self.from_transforms, self.from_topic):
            pose = track.pose_at(time)
            if pose is not None:
                return pose if track.correction is None else between(track.correction, pose)
        return None

    def _add(
        self, track: OdometryTrack, time: float, child: str, place: Any, turn: Any, restarted: bool
    ) -> bool:
        x, y, yaw = place.x, place.y, yaw_of(turn)
        if child != self._frames.base:
            base = self._frames.tree.lookup(child, self._frames.base)
            if base is not None:
                offset = np.array((base[0, 3], base[1, 3], math.atan2(base[1, 0], base[0, 0])))
                x, y, yaw = compose(np.array((x, y, yaw)), offset).tolist()
        jumps = track.jumps
        if not track.add(time, x, y, yaw, restarted):
            return False
        self.used = self.used or track
        if track.jumps > jumps and track is self.used:
            self._warn("Odometry jumped farther than a vehicle can move. Such steps are ignored.")
        return track is self.used
