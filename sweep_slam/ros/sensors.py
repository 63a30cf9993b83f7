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
    is_same_robot,
    is_sensor_cloud,
    likeliest,
    robot_namespace,
    scan_preference,
    topic_names,
)
from sweep_slam.pipeline.cloud_trial import CloudTrial
from sweep_slam.pipeline.parameters import TopicParameters
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.ros import qos
from sweep_slam.ros.playback.copying import message_class
from sweep_slam.ros.subscriptions import Feed, Subscriptions

# Within the node's namespace. Lasers and the IMU are also sought there by their types.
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
        pipeline: Pipeline,
    ) -> None:
        self.feeds: dict[Role, Feed] = {}
        self._node, self._subscriptions, self._named = node, subscriptions, named
        self._handlers, self._warn = handlers, warn
        self._chosen: dict[Any, tuple[str, str, bool]] = {}
        self._further: dict[str, Feed] = {}  # the lasers beyond that in `feeds`, by topic
        self._cloud_seen = math.inf
        self._pipeline, self._trial = pipeline, CloudTrial(pipeline)
        self._on_trial: set[str] = set()  # those of `_further` that the pipeline is not given
        self._namespace = node.get_namespace().rstrip("/") + "/"
        self._kinds: dict[str, str] = {}  # the type of each topic on the network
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
        further = (feed for topic, feed in self._further.items() if topic not in self._on_trial)
        return [*([first] if first else []), *further]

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
        listed = self._node.get_topic_names_and_types()
        self._kinds = {name: types[0] for name, types in listed if types}
        for role in self._handlers:
            self._follow_role(role)
            for topic in self._further_lasers() if role is Role.SCAN else ():
                has_room = topic in self._further or len(self._further) < _MOST_LASERS
                if has_room and (offers := self._offers(role, topic)):
                    self._follow(role, topic, topic, offers)

    def _follow_role(self, role: Role) -> None:
        present = self._chosen[role][:1] if role in self._chosen else ()
        topics = [*present, *self.topics(role)]
        if role is Role.IMU and not self._is_named(role):
            # Once an IMU has been mapped with, its biases and corrections suit no other.
            is_in_use = self._pipeline.has_started and self.feeds[role].received > 0
            found = self._likeliest_imu()
            topics = [*present, *found, *topics] if is_in_use else [*found, *topics]
        for topic in topics:
            if offers := self._offers(role, topic):
                self._follow(role, role, topic, offers)
                return

    def _follow(self, role: Role, slot: Role | str, topic: str, offers: list[Any]) -> None:
        # Without resending, an image or a cloud is lost with any one of its fragments.
        is_small = role in _SMALL and offers[0].topic_type != POINT_CLOUD
        reliable = not is_small and all(map(_is_reliable, offers))
        self._subscribe(role, slot, topic, offers[0].topic_type, reliable)

    def _further_lasers(self) -> list[str]:
        """The rest of those named; or else this robot's scans and clouds that may be of use."""
        if self._named.scan:
            return topic_names(self._named.scan)[1:]
        first = self.feeds.get(Role.SCAN)
        robot = robot_namespace(self._namespace + "scan", self._kinds)
        own = [n for n in self._published(Role.SCAN) if robot_namespace(n, self._kinds) == robot]
        chosen = [name for name in own if self._kinds[name] != POINT_CLOUD]
        clouds = [name for name in own if name not in chosen and is_sensor_cloud(name)]
        self._keep_on_trial(clouds if chosen and not self._is_named(Role.SCAN) else [])
        if not chosen and not (first and first.received):
            self._cloud_seen = min(self._cloud_seen, time.monotonic()) if clouds else math.inf
            chosen = clouds if time.monotonic() > self._cloud_seen + _CLOUD_WAIT else []
        return [name for name in (*chosen, *self._on_trial) if not (first and name == first.topic)]

    def _keep_on_trial(self, clouds: list[str]) -> None:
        """Those that may yet prove to be a scan's source. The others' subscriptions end."""
        used = {feed.topic for feed in self.sweeps}
        undecided = {name for name in clouds if name not in used and self._trial.is_open(name)}
        for topic in (self._on_trial - undecided) & self._further.keys():
            self._subscriptions.unsubscribe(self._further.pop(topic))
            del self._chosen[topic]
        self._on_trial = undecided
        self._pipeline.expected_scans = [*undecided]

    def _judge(self, message: Message) -> None:
        topic = message.topic
        if topic in self._on_trial and self._trial.is_open(topic) and self._trial.passes(message):
            self._on_trial.remove(topic)
            self._further[topic].handler = handler = self._handlers[Role.SCAN]
            self.follow_publishers()  # its own IMU must be chosen before mapping starts
            handler(message)

    def _likeliest_imu(self) -> list[str]:
        """The one that a recording of these topics would be mapped with, if there is one."""
        feeds = [f for f in self.sweeps if f.received or self._node.count_publishers(f.topic)]
        if not self._named.scan:
            feeds.sort(key=lambda feed: (feed.type == POINT_CLOUD, scan_preference(feed.topic)))
        sweeps = [*self._trial.with_sources(f.topic for f in feeds), self._namespace + "scan"][0]
        own = [n for n in self._published(Role.IMU) if is_same_robot(n, sweeps, self._kinds)]
        # Relative, as the first subscription's name is, or that would be made anew.
        return [likeliest(own, sweeps, Role.IMU).removeprefix(self._namespace)] if own else []

    def _published(self, role: Role) -> list[str]:
        """The topics in the node's namespace whose type suits `role`."""
        return [
            name
            for name, kind in self._kinds.items()
            if kind in TYPES_BY_ROLE[role] and name.startswith(self._namespace)
            if self._node.count_publishers(name)
        ]

    def _is_named(self, role: Role) -> bool:
        """Whether the user has chosen its topic, by a parameter or by remapping."""
        resolve = self._node.resolve_topic_name
        is_remapped = any(resolve(name) != self._namespace + name for name in _USUAL_TOPICS[role])
        return is_remapped or bool(getattr(self._named, role.value))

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
        handler = self._judge if slot in self._on_trial else self._handlers[role]
        feeds[slot] = self._subscriptions.subscribe(found, topic, quality, handler)


def _is_reliable(offer: Any) -> bool:
    return offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
