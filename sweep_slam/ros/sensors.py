"""Keeps a subscription for each role and each laser, of whichever type its topic is in."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from sweep_core.errors import InputError
from sweep_slam.messages import (
    POINT_CLOUD,
    TYPES_BY_ROLE,
    Message,
    Role,
    is_sensor_cloud,
    robot_namespace,
    topic_names,
)
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.ros import qos
from sweep_slam.ros.playback.copying import message_class
from sweep_slam.ros.subscriptions import Feed, Subscriptions

# Only these are tried, within the node's namespace: any other topic may be another robot's.
_USUAL_TOPICS = {
    Role.SCAN: ("scan", "base_scan"),
    Role.RADAR: (
        "radar/polar",
        "Navtech/Polar",
        "radar",
        "radar_data/b_scan_msg",
        "radar_data/b_scan_image",
    ),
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
_DEPTH, _CLOUD_DEPTH = 1000, 30
_CLOUD_WAIT = 1.0  # seconds for which a point cloud is passed over, in case a scan is to come
_MOST_LASERS = 12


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
        self._chosen: dict[Any, tuple[str, str, bool]] = {}
        self._further: dict[str, Feed] = {}  # the lasers beyond that in `feeds`, by topic
        self._cloud_seen = math.inf
        try:
            # Subscribing before the publisher is known saves its first messages.
            for role in _SMALL:
                if role in handlers:
                    self._subscribe(role, role, self.topics(role)[0], TYPES_BY_ROLE[role][0], False)
            self.follow_publishers()
        except InvalidTopicNameException as error:
            raise InputError(f"{error}\nCorrect it under 'topics'.") from error

    @property
    def sweeps(self) -> list[Feed]:
        """The radar's subscription, or the lasers'."""
        first = self.feeds.get(next(iter(self._handlers)))
        return [*([first] if first else []), *self._further.values()]

    def topics(self, role: Role) -> tuple[str, ...]:
        """The names to listen on for `role`, the likeliest first."""
        if name := getattr(self._named, role.value):
            return ((topic_names(name) or [name])[0],)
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
                    self._follow(role, role, topic, offers)
                    break
        for topic in self._further_lasers() if Role.SCAN in self._handlers else ():
            is_new = topic in self._further or len(self._further) < _MOST_LASERS
            if is_new and (offers := self._offers(Role.SCAN, topic)):
                self._follow(Role.SCAN, topic, topic, offers)

    def _follow(self, role: Role, slot: Role | str, topic: str, offers: list[Any]) -> None:
        # Without resending, an image or a cloud is lost with any one of its fragments.
        is_small = role in _SMALL and offers[0].topic_type != POINT_CLOUD
        reliable = not is_small and all(map(_is_reliable, offers))
        self._subscribe(role, slot, topic, offers[0].topic_type, reliable)

    def _further_lasers(self) -> list[str]:
        """The rest of those named; or else this robot's scans; or else its point clouds."""
        if self._named.scan:
            return topic_names(self._named.scan)[1:]
        kinds = {name: types[0] for name, types in self._node.get_topic_names_and_types() if types}
        space, first = self._node.get_namespace().rstrip("/") + "/", self.feeds.get(Role.SCAN)
        robot = robot_namespace(space + "scan", kinds)
        own = [
            name
            for name, kind in kinds.items()
            if kind in TYPES_BY_ROLE[Role.SCAN] and name.startswith(space)
            if robot_namespace(name, kinds) == robot and self._node.count_publishers(name)
        ]
        chosen = [name for name in own if kinds[name] != POINT_CLOUD]
        if not chosen and not (first and first.received):
            clouds = list(filter(is_sensor_cloud, own))
            self._cloud_seen = min(self._cloud_seen, time.monotonic()) if clouds else math.inf
            chosen = clouds if time.monotonic() > self._cloud_seen + _CLOUD_WAIT else []
        return [name for name in chosen if not (first and name == first.topic)]

    def elsewhere(self, role: Role) -> list[str]:
        """All topics on the network whose type suits `role`."""
        topics = self._node.get_topic_names_and_types()
        found = (
            name for name, kinds in topics if POINT_CLOUD not in kinds or is_sensor_cloud(name)
        )
        return sorted(name for name in found if self._offers(role, name))

    def _offers(self, role: Role, topic: str) -> list[Any]:
        publishers = self._node.get_publishers_info_by_topic(topic)
        return [offer for offer in publishers if offer.topic_type in TYPES_BY_ROLE[role]]

    def _subscribe(
        self, role: Role, slot: Role | str, topic: str, kind: str, reliable: bool
    ) -> None:
        """`slot` is the role, or the topic of a further laser."""
        if self._chosen.get(slot) == (topic, kind, reliable):
            return
        self._chosen[slot] = (topic, kind, reliable)
        feeds: dict[Any, Feed] = self.feeds if slot is role else self._further
        if slot in feeds:
            self._subscriptions.unsubscribe(feeds.pop(slot))
        depth = _CLOUD_DEPTH if kind == POINT_CLOUD else _DEPTHS.get(role, _DEPTH)
        quality = QoSProfile(depth=depth) if reliable else qos.best_effort(depth)
        try:
            found = message_class(kind)
        except InputError as error:
            self._warn(f"{topic} cannot be read. {error}")
            return
        feeds[slot] = self._subscriptions.subscribe(found, topic, quality, self._handlers[role])


def _is_reliable(offer: Any) -> bool:
    return offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
