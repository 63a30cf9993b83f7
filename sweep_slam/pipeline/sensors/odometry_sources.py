"""Odometry from a topic or from TF, as the motion of the base frame."""

import cmath
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.geometry import between, compose
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.pipeline.parameters import OdometryParameters
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack


class OdometrySources:
    """Keeps both sources. The topic is used if it speaks from the start, and TF if not."""

    def __init__(
        self, parameters: OdometryParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self.from_topic, self.from_transforms = OdometryTrack(), OdometryTrack()
        self.source: OdometryTrack | None = None
        """Which of the two is used."""
        self._frames = frames
        self._warn = warn
        self._corrected: _CorrectedTrack | None = None
        self.adjust(parameters)

    def adjust(self, parameters: OdometryParameters) -> None:
        """Use these parameters from now on."""
        self._enabled = parameters.enabled
        if self._corrected is not None:
            self._corrected.parameters = parameters
        elif parameters.model_fields_set - {"enabled"}:
            self._corrected = _CorrectedTrack(parameters)

    @property
    def used(self) -> OdometryTrack | None:
        """The source with its corrections; None if there is none, or odometry is off."""
        if self.source is None or not self._enabled:
            return None
        return self.source if self._corrected is None else self._corrected.track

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
        if not track.add(time, x, y, yaw, restarted):
            return False
        self.source = self.source or track
        if track is not self.source or (used := self.used) is None:
            return False
        if self._corrected and not self._corrected.add(time, x, y, yaw, restarted):
            return False
        if used.jumps:
            used.jumps = 0
            self._warn("Odometry jumped farther than a vehicle can move. Such steps are ignored.")
        return True


class _CorrectedTrack:
    """Integrates odometry's steps again, with the scales, drift and delay of its parameters."""

    def __init__(self, parameters: OdometryParameters) -> None:
        self.parameters = parameters
        self.track = OdometryTrack()
        self._given: tuple[complex, float] | None = None
        self._place, self._yaw = 0j, 0.0

    def add(self, time: float, x: float, y: float, yaw: float, restarted: bool) -> bool:
        parameters, place = self.parameters, complex(x, y)
        if self._given is None:
            self._place, self._yaw = place, yaw
        else:
            turn = math.remainder(yaw - self._given[1], math.tau)
            step = (place - self._given[0]) * cmath.rect(1.0, 0.5 * turn - yaw)
            step *= parameters.distance_scale
            turn = parameters.turn_scale * turn + parameters.drift * step.real
            self._place += step * cmath.rect(1.0, self._yaw + 0.5 * turn)
            self._yaw = math.remainder(self._yaw + turn, math.tau)
        self._given, time = (place, yaw), time - parameters.delay
        return time > self.track.end and self.track.add(
            time, self._place.real, self._place.imag, self._yaw, restarted
        )
