"""Publishes where the robot is, and how it moves."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from sweep_core.arrays import Array
from sweep_core.backend import Estimate, SpatialEstimate
from sweep_core.geometry import transform_points
from sweep_core.measurements import Scan
from sweep_slam.mapper import Tracked
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.ros.conversions import (
    cloud_message,
    place,
    placement,
    spatial_covariance,
)
from sweep_slam.ros.pose_gate import PoseGate

_DEPTH = 100
_ANYWHERE = np.diag([100.0, 100.0, np.pi]) ** 2  # the covariance of a pose that is not proved


class PoseTopics:
    """`pose`, `velocity` and `slam_cloud` for each sweep, and `state` between sweeps."""

    def __init__(self, node: Node, map_frame: str, frames: Frames, gate: PoseGate) -> None:
        self.newest = PoseWithCovarianceStamped()
        """What was last published on `pose`."""
        self._map_frame, self._frames, self._gate = map_frame, frames, gate
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", _DEPTH)
        self._velocity = node.create_publisher(TwistWithCovarianceStamped, "velocity", _DEPTH)
        self._state = node.create_publisher(Odometry, "state", _DEPTH)
        self._state_message = Odometry(header=Header(frame_id=map_frame))
        self._cloud = node.create_publisher(PointCloud2, "slam_cloud", 5)

    def publish(self, stamp: Time, tracked: Tracked) -> None:
        """Publish what one sweep gave."""
        header, estimate = Header(stamp=stamp, frame_id=self._map_frame), tracked.estimate
        self.newest = message = PoseWithCovarianceStamped(header=header)
        place(message.pose.pose, placement(estimate.pose))
        covariance = estimate.covariance if estimate.is_proved else _ANYWHERE
        message.pose.covariance = spatial_covariance(covariance)
        self._pose.publish(message)
        if estimate.twist is not None:
            self._velocity.publish(velocity_message(stamp, self._frames.base, estimate))
        if isinstance(scan := tracked.sweep, Scan) and self._cloud.get_subscription_count():
            points = transform_points(estimate.pose, scan.deskewed())
            ends = np.column_stack([points, scan.heights])[scan.hit & self._gate.admits_estimate]
            self._cloud.publish(cloud_message(header, ends))

    def publish_state(self, stamp: Time, state: SpatialEstimate) -> None:
        """Publish the inertial filter's state."""
        if not self._state.get_subscription_count():
            return
        message = self._state_message
        message.header.stamp, message.child_frame_id = stamp, self._frames.base
        place(message.pose.pose, (state.position.tolist(), state.orientation.tolist()))
        _move(message.twist.twist, state.velocity, state.angular_velocity)
        message.pose.covariance = state.pose_covariance.ravel()
        message.twist.covariance = state.twist_covariance.ravel()
        self._state.publish(message)


def velocity_message(stamp: Time, base: str, estimate: Estimate) -> TwistWithCovarianceStamped:
    """An estimate's twist. Where it has none, zero with a huge covariance."""
    message = TwistWithCovarianceStamped(header=Header(stamp=stamp, frame_id=base))
    if (twist := estimate.twist) is not None:
        _move(message.twist.twist, twist * (1, 1, 0), twist * (0, 0, 1))
    message.twist.covariance = spatial_covariance(estimate.twist_covariance)
    return message


def _move(twist: Twist, linear: Array, angular: Array) -> None:
    twist.linear.x, twist.linear.y, twist.linear.z = linear.tolist()
    twist.angular.x, twist.angular.y, twist.angular.z = angular.tolist()
