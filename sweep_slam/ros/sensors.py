"""Keeps one subscription for each role, of whichever type its topic is published in."""

from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sweep_core.errors import InputError
from sweep_slam.messages import TYPES_BY_ROLE, Message, Role
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.ros import qos
from sweep_slam.ros.playback.copying import message_class
from sweep_slam.ros.subscriptions import Feed, Subscriptions

# Only these are tried, within the node's namespace: any other topic may be another robot's.
_USUAL_TOPICS = {
    Role.SCAN: ("scan", "base_scan"),
    Role.RADAR: ("radar/polar", "Navtech/Polar", "radar"),
    Role.ODOMETRY: ("odom",),
    Role.IMU: ("imu", "imu/data", "imu/data_raw"),
    Role.IMAGE: (
        "camera/image_raw/compressed",
        "camera/image_raw",
        "camera/image/compressed",
        "raspicam_node/image/compressed",
    ),
}
_SMALL = (Role.SCAN, Role.ODOMETRY, Role.IMU)
_DEPTHS = {Role.IMAGE: 10, Role.CAMERA_INFO: 10, Role.RADAR: 200}
_DEPTH = 1000


class Sensors:
    """The subscriptions that feed the pipeline. Call `follow_publishers` now and then."""

    def __init__(
        self,
        node: Node,
        subscriptions: Subscriptions,
        named: TopicParameters,
        handlers: dict[Role, Callable[[Message], None]],
        warn: Callable[[str], None],
    ) -> None:
        self.feeds: dict[Role, Feed] = {}
        self._node, self._subscriptions, self._named = node, subscriptions, named
        self._handlers, self._warn = handlers, warn
        self._chosen: dict[Role, tuple[str, str, bool]] = {}
        try:
            # Subscribing before the publisher is known saves its first messages.
            for role in _SMALL:
                if role in handlers:
                    self._subscribe(role, self.topics(role)[0], TYPES_BY_ROLE[role][0], False)
            self.follow_publishers()
        except InvalidTopicNameException as error:
            raise InputError(f"{error}\nCorrect it under 'topics'.") from error

    def topics(self, role: Role) -> tuple[str, ...]:
        """The names to listen on for `role`, the likeliest first."""
        if name := getattr(self._named, role.value):
            return (name,)
        if role is Role.CAMERA_INFO and Role.IMAGE in self.feeds:
            image = self.feeds[Role.IMAGE].topic.removesuffix("/compressed")
            return (image.rpartition("/")[0] + "/camera_info",)
        return _USUAL_TOPICS.get(role, ())

    def follow_publishers(self) -> None:
        """Move each subscription to the topic, type and reliability on offer."""
        for role in self._handlers:
            present = self._chosen[role][:1] if role in self._chosen else ()
            for topic in (*present, *self.topics(role)):
                if offers := self._offers(role, topic):
                    # Without resending, an image is lost with any one of its fragments.
                    reliable = role not in _SMALL and all(map(_is_reliable, offers))
                    self._subscribe(role, topic, offers[0].topic_type, reliable)
                    break

    def elsewhere(self, role: Role) -> list[str]:
        """All topics on the network whose type suits `role`."""
        topics = self._node.get_topic_names_and_types()
        return sorted(name for name, _ in topics if self._offers(role, name))

    def _offers(self, role: Role, topic: str) -> list[Any]:
        publishers = self._node.get_publishers_info_by_topic(topic)
        return [offer for offer in publishers if offer.topic_type in TYPES_BY_ROLE[role]]

    def _subscribe(self, role: Role, topic: str, kind: str, reliable: bool) -> None:
        if self._chosen.get(role) == (topic, kind, reliable):
            return
        self._chosen[role] = (topic, kind, reliable)
        if role in self.feeds:
            self._subscriptions.unsubscribe(self.feeds.pop(role))
        depth = _DEPTHS.get(role, _DEPTH)
        quality = QoSProfile(depth=depth) if reliable else qos.best_effort(depth)
        try:
            found = message_class(kind)
        except InputError as error:
            self._warn(f"{topic} cannot be read. {error}")
            return
        self.feeds[role] = self._subscriptions.subscribe(
            found, topic, quality, self._handlers[role]
        )


def _is_reliable(offer: Any) -> bool:
    return offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
