"""Publishes a recording's sensor messages and transforms."""

import math
import re
import time
from collections.abc import Callable, Iterator

import rclpy
from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from sweep_core.errors import InputError
from sweep_slam.messages import TRANSFORMS, TYPES_BY_ROLE, Message, Role
from sweep_slam.recordings.recording import Recording
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.playback.copying import message_class, to_ros
from sweep_slam.ros.playback.recorded_transforms import RecordedTransforms
from sweep_slam.ros.subscriptions import owner_of

_SENSOR_TYPES = {kind for kinds in TYPES_BY_ROLE.values() for kind in kinds}
_SWEEP_TYPES = (*TYPES_BY_ROLE[Role.SCAN], *TYPES_BY_ROLE[Role.RADAR])
_CLOCK_PERIOD = 0.01  # in wall seconds
_SETTLING, _ANSWERING = 0.5, 5.0  # seconds for a node to subscribe to new topics, and to answer
_GRID = "nav_msgs/msg/OccupancyGrid"
_LINGERING = 1.0
_DEPTH = 200


class Player:
    """A recording's own map and map→odom are left out, as they would fight a running node's."""

    def __init__(self, node: Node, recording: Recording, map_frame: str = "map") -> None:
        self._node, self._recording = node, recording
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self.publishers: dict[str, Publisher] = {}
        self._transforms: dict[str, RecordedTransforms] = {}
        for name, kind, size in recording.topics:
            try:
                if kind == TRANSFORMS:
                    self._transforms[name] = RecordedTransforms(node, name, map_frame)
                elif kind in _SENSOR_TYPES and size != 0:
                    self.publishers[name] = node.create_publisher(message_class(kind), name, _DEPTH)
            except (InputError, InvalidTopicNameException) as error:
                recording.warn(f"{name} is not played. {error}")
        sweeps = {topic.name for topic in recording.topics if topic.type in _SWEEP_TYPES}
        self._sweeps = [self.publishers[name] for name in sweeps & self.publishers.keys()]
        if not self._sweeps:
            problems = " ".join(recording.warnings) or "See what it holds with sweep-slam info."
            raise InputError(f"{recording.path} has no scans or radar sweeps to play. {problems}")

    def await_mapper(self, patience: float, stopping: Callable[[], bool]) -> None:
        """Wait up to `patience` seconds for a mapping node, so that it misses nothing.

        That is one that subscribes to the sweeps and publishes a map, as RViz does not.
        """
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline and not stopping():
            if mapper := self._find_mapper():
                # The first answer shows that it knows our topics, and it then subscribes to the
                # rest of them. The second shows that we know of that.
                self._ask(mapper)
                time.sleep(_SETTLING)
                self._ask(mapper)
                return
            time.sleep(0.05)

    def _find_mapper(self) -> str | None:
        node = self._node
        grids = [name for name, kinds in node.get_topic_names_and_types() if _GRID in kinds]
        mappers = {owner_of(p) for name in grids for p in node.get_publishers_info_by_topic(name)}
        topics = [sweeps.topic_name for sweeps in self._sweeps if sweeps.get_subscription_count()]
        listeners = {owner_of(s) for t in topics for s in node.get_subscriptions_info_by_topic(t)}
        # Nav2's costmaps do both too.
        found = [name for name in mappers & listeners if not re.search("costmap|_UNKNOWN_", name)]
        return min(found, default=None)

    def _ask(self, mapper: str) -> None:
        """Endpoints are announced in order, so any answer shows that the earlier ones are known."""
        client = self._node.create_client(GetParameters, f"{mapper}/get_parameters")
        executor = SingleThreadedExecutor(context=self._node.context)
        if client.wait_for_service(_ANSWERING):
            answer = client.call_async(GetParameters.Request())
            rclpy.spin_until_future_complete(self._node, answer, executor, _ANSWERING)
        self._node.destroy_client(client)

    def messages(self) -> Iterator[Message]:
        """All that can be played, once the fixed transforms have been published."""
        fixed = [name for name in self._transforms if "static" in name]
        for message in self._recording.messages(fixed) if fixed else ():
            self.publish(message)
        return self._recording.messages({*self.publishers, *self._transforms} - {*fixed})

    def publish(self, message: Message) -> None:
        """Publish one message now."""
        if message.type == TRANSFORMS:
            self._transforms[message.topic].publish(to_ros(message.data, TFMessage).transforms)
        else:
            publisher = self.publishers[message.topic]
            publisher.publish(to_ros(message.data, publisher.msg_type))

    def play(self, rate: float, stopping: Callable[[], bool]) -> None:
        """Publish everything once, `rate` times as fast as it was recorded, with `/clock`."""
        began = first = math.nan
        shown, ticked = -math.inf, 0.0
        for message in self.messages():
            if math.isnan(first):
                began, first = time.monotonic(), message.arrival
            due = began + (message.arrival - first) / rate
            while not stopping():
                now = time.monotonic()
                if now >= ticked + _CLOCK_PERIOD:
                    # Logs step back now and then, and RViz would start over each time.
                    shown = max(shown, min(first + (now - began) * rate, message.arrival))
                    self._clock.publish(Clock(clock=time_message(shown)))
                    ticked = now
                if now >= due:
                    self.publish(message)
                    break
                time.sleep(min(due, ticked + _CLOCK_PERIOD) - now)
            else:
                return

    def linger(self) -> None:
        """Stay a moment, as the middleware drops unread messages of a publisher that has gone."""
        time.sleep(_LINGERING)


def open_player(recording: Recording) -> Player:
    """A player with a node of its own."""
    return Player(Node("sweep_slam_player"), recording)
