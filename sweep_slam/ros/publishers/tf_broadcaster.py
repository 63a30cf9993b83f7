"""Joins the map to the robot in TF (REP 105): map→odom, and odom→base if no other node gives it."""

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Pose
from sweep_core.backend import SpatialEstimate
from sweep_core.geometry import between, compose, inverse, transform_points
from sweep_slam.mapper import Mapper, Tracked
from sweep_slam.messages import Message, frame_name, stamp_of
from sweep_slam.ros.conversions import (
    Placement,
    placement,
    time_message,
    transform_message,
)
from sweep_slam.ros.parameters.node_parameters import NodeParameters
from sweep_slam.ros.pose_gate import PoseGate
from sweep_slam.ros.publishers.tf_topics import TfTopics
from sweep_slam.ros.robot_clock import RobotClock

_STATE_LIFETIME = 0.2  # seconds for which the inertial filter is relied on to move the base


class TfBroadcaster:
    """Keeps the correction from odometry to the map, and sends the transforms that are missing."""

    def __init__(
        self,
        mapper: Mapper,
        parameters: NodeParameters,
        clock: RobotClock,
        topics: TfTopics,
        gate: PoseGate,
    ) -> None:
        self.conflicting_topic = ""
        """Where another node has lately published map→odom too."""
        self._mapper, self._parameters, self._clock = mapper, parameters, clock
        self._topics, self._gate = topics, gate
        self._frames, self._map = mapper.pipeline.frames, mapper.settings.shared.frames.map
        self._correction: Pose | None = None
        self._newest = (0.0, np.zeros(3))  # the last sweep's time and pose
        self._has_odometry = False
        self._state_time = -math.inf
        self._sent: tuple[float, ...] = ()  # the time and correction that were last published

    @property
    def odometry_frame(self) -> str:
        """The child of the map."""
        return self._frames.odometry or self._prefixed("odom")

    def note_sweep(self, stamp: Time, tracked: Tracked) -> None:
        """Make map→odom agree with this sweep's pose."""
        self._newest = time, pose = tracked.sweep.time, tracked.estimate.pose
        self._has_odometry = self.odometry_frame != self._map and self._correct()
        if self._has_odometry:
            return
        self._clock.note_stamp(tracked.stamp)
        if self._frames.odometry_edge is None:
            if self._correction is None:
                self._correction = np.zeros(3)
            if time > self._state_time + _STATE_LIFETIME and self._gate.admits_estimate:
                placed = placement(between(self._correction, pose))
                self.send(self._carried(stamp, self._frames.base, placed))

    def note_odometry(self, message: Any) -> None:
        """Pass an Odometry message on to TF, if it is not there."""
        if self._frames.odometry_edge is None:
            self._clock.note_stamp(stamp_of(message))
            p, q = message.pose.pose.position, message.pose.pose.orientation
            placed = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
            if self._has_odometry and any(placed[1]) and math.isfinite(sum(map(sum, placed))):
                child = frame_name(message.child_frame_id) or self._frames.base
                self.send(self._carried(message.header.stamp, child, placed))

    def note_transforms(self, message: Message) -> None:
        """Take what another node has published on TF."""
        for transform in message.data.transforms:
            edge = frame_name(transform.header.frame_id), frame_name(transform.child_frame_id)
            if edge == self._frames.odometry_edge:
                self._clock.note_stamp(stamp_of(transform))
            elif edge == (self._map, self.odometry_frame) and self._parameters.publish_transform:
                self.conflicting_topic = message.topic

    def note_state(self, stamp: Time, state: SpatialEstimate) -> None:
        """Send the stabilized frame and, without odometry, the base in all six degrees."""
        self._state_time, frames = state.time, self._frames
        links = self._stabilized(stamp, state)
        moves_base = frames.odometry_edge is None and not self._has_odometry
        if moves_base and self._correction is not None and self._gate.is_open:
            back = inverse(self._correction)
            planar = transform_points(back, state.position[None, :2].copy())[0]
            turn = _turned(back[2], state.orientation.tolist())
            links += self._carried(stamp, frames.base, ((*planar, state.position[2]), turn))
        self.send(links)

    def publish(self) -> None:
        """Send map→odom, stamped ahead of the newest odometry, if it is proved and fresh."""
        self._clock.catch_up()
        if not self._gate.is_open:
            return
        if self._has_odometry:
            self._correct()  # the odometry was extrapolated at first, and may since have jumped
        odometry, parameters = self.odometry_frame, self._parameters
        if self._correction is None or (now := self._clock.now()) is None:
            return
        news, self._sent = (now, *self._correction) != self._sent, (now, *self._correction)
        if not news and self._clock.has_stopped and not self._topics.has_newcomer():
            return  # a repeat could cross the jump with which the clock starts again
        if parameters.publish_transform and odometry != self._map:
            ahead, placed = time_message(now + parameters.transform_lead), self._correction
            self._topics.send([transform_message(ahead, self._map, odometry, placement(placed))])

    def send(self, transforms: list[TransformStamped]) -> None:
        """Publish transforms of one stamp, unless the clock has since jumped back."""
        self._clock.catch_up()
        if transforms and not self._clock.is_old(stamp_of(transforms[0])):
            self._topics.send(transforms)

    def _correct(self) -> bool:
        """Make the correction fit the last sweep. False if odometry does not cover it."""
        time, pose = self._newest
        odometry = self._mapper.pipeline.odometry.published_pose(time)
        if odometry is not None:
            self._correction = compose(pose, inverse(odometry))
        return odometry is not None

    def _stabilized(self, stamp: Time, state: SpatialEstimate) -> list[TransformStamped]:
        """As a child of the base, the level frame fits whoever publishes the frames above."""
        base, tree = self._frames.base, self._frames.tree
        level = self._parameters.stabilized_frame or self._prefixed("base_stabilized")
        if len(tree.lineage(level)) > 1 or level in tree.lineage(base):
            return []  # another node publishes it
        x, y, z, w = quaternion = state.orientation.tolist()
        x, y, z, w = _turned(-math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)), quaternion)
        return [transform_message(stamp, base, level, ((0, 0, 0), (-x, -y, -z, w)))]

    def _carried(self, stamp: Time, frame: str, placed: Placement) -> list[TransformStamped]:
        """Put `frame` there in odom. A frame has one parent, so its topmost ancestor is moved."""
        tree = self._frames.tree
        root = tree.lineage(frame)[-1]
        if root in (self._map, self.odometry_frame) or not self._parameters.publish_transform:
            return []
        if root != frame and (offset := tree.lookup(frame, root)) is not None:
            turn = Rotation.from_quat(placed[1])
            position = turn.apply(offset[:3, 3].copy()) + placed[0]
            placed = position, (turn * Rotation.from_matrix(offset[:3, :3].copy())).as_quat()
        return [transform_message(stamp, self.odometry_frame, root, placed)]

    def _prefixed(self, name: str) -> str:
        return "".join(self._frames.base.rpartition("/")[:2]) + name


def _turned(yaw: float, quaternion: list[float]) -> tuple[float, float, float, float]:
    """An orientation x, y, z, w after a further turn about the vertical."""
    x, y, z, w = quaternion
    c, s = math.cos(yaw / 2), math.sin(yaw / 2)
    return c * x - s * y, c * y + s * x, c * z + s * w, c * w - s * z
