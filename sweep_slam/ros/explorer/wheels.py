"""Sends velocity commands, and sends zero as soon as they are no longer fresh."""

import os
import threading
import time
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from rclpy.duration import Duration
from rclpy.node import Node

from voronoi_explorer.safety_controller import STOP, Command

_TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
_WATCH_PERIOD, _REPEAT_PERIOD = 0.02, 0.1
_STOP_FOR = 0.5  # seconds of zeros, after which the topic is left to teleoperation


class WheelTopic:
    """A thread of its own watches the clock, so that the robot stops even if tracking hangs."""

    def __init__(self, node: Node, topic: str, kind: str) -> None:
        """`kind` is `twist`, `stamped` or `auto`."""
        self.frame = ""
        """The robot's base, for stamped commands."""
        self._node, self._topic, self._kind = node, node.resolve_topic_name(topic), kind
        self._publisher: Any = None
        self._command, self._expiry, self._sent = STOP, -float("inf"), 0.0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="wheels", daemon=True)
        self._watcher.start()

    @property
    def is_heard(self) -> bool:
        """Whether anything takes the commands."""
        return self._publisher is not None and self._publisher.get_subscription_count() > 0

    @property
    def has_expired(self) -> bool:
        """Whether the last command has been replaced by zero."""
        return time.monotonic() > self._expiry

    def follow_subscribers(self) -> None:
        """Publish the type that the robot subscribes to: it ignores the other in silence."""
        if self.is_heard:
            return
        wanted = {"twist": Twist, "stamped": TwistStamped}.get(self._kind) or self._subscribed()
        with self._lock:
            if wanted is None or (self._publisher and self._publisher.msg_type is wanted):
                return
            if self._publisher is not None:
                self._node.destroy_publisher(self._publisher)
            self._publisher = self._node.create_publisher(wanted, self._topic, 1)

    def hold(self, command: Command, until: float) -> None:
        """Drive so, at most until the monotonic time `until`."""
        with self._lock:
            self._command, self._expiry = command, until
            self._send()

    def stop(self) -> None:
        """Stop a robot that these commands are driving."""
        if not self.has_expired:
            self.hold(STOP, time.monotonic())

    def close(self) -> None:
        """Stop, and see that the robot has heard."""
        self.stop()
        self._closing.set()
        self._watcher.join()
        if self._publisher is not None and time.monotonic() < self._expiry + _STOP_FOR:
            self._send()
            self._publisher.wait_for_all_acked(Duration(seconds=1))

    def _subscribed(self) -> Any:
        listeners = self._node.get_subscriptions_info_by_topic(self._topic)
        kinds = {_TYPES[found.topic_type] for found in listeners if found.topic_type in _TYPES}
        if len(kinds) > 1:  # a node can publish only one, and TurtleBot3 changed after Humble
            return Twist if os.environ.get("ROS_DISTRO") == "humble" else TwistStamped
        return next(iter(kinds), None)

    def _watch(self) -> None:
        while not self._closing.wait(_WATCH_PERIOD):
            with self._lock:
                now = time.monotonic()
                just_expired = self._sent <= self._expiry < now
                if just_expired or self._sent + _REPEAT_PERIOD < now < self._expiry + _STOP_FOR:
                    self._send()

    def _send(self) -> None:
        self._sent = time.monotonic()
        if self._publisher is None:
            return
        message = Twist()
        message.linear.x, message.angular.z = self._command if self._sent < self._expiry else STOP
        if self._publisher.msg_type is TwistStamped:
            message = TwistStamped(twist=message)
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = self.frame
        self._publisher.publish(message)
