"""The TF topics: which of them are this robot's, and which messages on them are the node's own."""

import time
from collections.abc import Callable, Iterable
from functools import partial

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from sweep_slam.messages import Message, frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.ros import qos
from sweep_slam.ros.subscriptions import Subscriptions

_DEPTH = 1000
_ECHOES_AWAITED = 4 * _DEPTH

_Key = tuple[bool, str, int, int]


class TfTopics:
    """Robots share `/tf` under prefixed frames, or each has a `tf` in its namespace.

    A node in a namespace listens to both, and keeps to its own once another node speaks there.
    Until then it copies its robot's tree there, where RViz and Nav2 in that namespace listen.
    """

    def __init__(
        self,
        node: Node,
        subscriptions: Subscriptions,
        frames: Frames,
        handler: Callable[[Message], None],
    ) -> None:
        self._frames, self._handler = frames, handler
        self._private, self._audience, self._joined = False, 0, 0.0
        self._awaited: dict[_Key, int] = {}  # how many echoes of each message are to come
        self._namespaced = node.resolve_topic_name("tf") != node.resolve_topic_name("/tf")
        names = ["/tf", "tf"] if self._namespaced else ["/tf"]
        self._publishers = {name: node.create_publisher(TFMessage, name, 100) for name in names}
        self._fixed: dict[str, TransformStamped] = {}  # from the shared topic, by child
        self._fixed_copied: list[TransformStamped] = []
        if self._namespaced:
            self._publishers["tf_static"] = node.create_publisher(
                TFMessage, "tf_static", qos.LATCHED
            )
        for name in names:
            receive = partial(self._receive, name == "tf")
            subscriptions.subscribe(TFMessage, name, qos.best_effort(_DEPTH), receive)
            for quality in qos.FOR_STATIC_TRANSFORMS:
                subscriptions.subscribe(TFMessage, f"{name}_static", quality, receive)

    def send(self, transforms: list[TransformStamped]) -> None:
        """Publish on the topic that this robot's frames are on."""
        if transforms:
            topic = self._topic()
            self._publish(topic, transforms)
            if topic == "/tf":
                self._copy(transforms)

    def has_newcomer(self) -> bool:
        """Whether anyone has begun to listen within the last second."""
        audience = sum(
            publisher.get_subscription_count() for publisher in self._publishers.values()
        )
        if audience > self._audience:
            self._joined = time.monotonic()
        self._audience = audience
        return time.monotonic() < self._joined + 1.0

    def _publish(self, topic: str, transforms: list[TransformStamped]) -> None:
        key = _key(topic != "/tf", transforms[0])
        echoes = len(qos.FOR_STATIC_TRANSFORMS) if topic == "tf_static" else 1
        self._awaited[key] = self._awaited.get(key, 0) + echoes
        if len(self._awaited) > _ECHOES_AWAITED:
            del self._awaited[next(iter(self._awaited))]
        self._publishers[topic].publish(TFMessage(transforms=transforms))

    def _copy(self, transforms: list[TransformStamped]) -> None:
        """Repeat this robot's share of `/tf` in its namespace, if anyone but the node listens."""
        if not (self._namespaced and self._frames.base and self._topic() == "/tf"):
            return
        if self._publishers["tf"].get_subscription_count() < 2:
            return
        if (fixed := self._own(self._fixed.values())) != self._fixed_copied:
            self._fixed_copied = fixed
            self._publish("tf_static", fixed)
        if moving := self._own(transforms):
            self._publish("tf", moving)

    def _own(self, transforms: Iterable[TransformStamped]) -> list[TransformStamped]:
        prefix = "".join(self._frames.base.rpartition("/")[:2])
        return [t for t in transforms if frame_name(t.child_frame_id).startswith(prefix)]

    def _topic(self) -> str:
        frames = self._frames
        in_shared_tree = "/" in frames.base or len(frames.tree.lineage(frames.sensor)) > 1
        shares = not self._private and (in_shared_tree or frames.odometry_edge is not None)
        return "tf" if self._namespaced and not shares else "/tf"

    def _receive(self, private: bool, message: Message) -> None:
        if not message.data.transforms:
            return
        # Taken for odometry, the node's own odom→base would feed its errors back to it.
        key = _key(private, message.data.transforms[0])
        if echoes := self._awaited.pop(key, 0):
            if echoes > 1:
                self._awaited[key] = echoes - 1
            return
        self._private = self._private or private
        if private == self._private:
            self._handler(message)
            if self._namespaced and message.topic.endswith("_static"):
                self._fixed |= {t.child_frame_id: t for t in message.data.transforms}
            else:
                self._copy(message.data.transforms)


def _key(private: bool, transform: TransformStamped) -> _Key:
    stamp = transform.header.stamp
    return private, transform.child_frame_id, stamp.sec, stamp.nanosec
