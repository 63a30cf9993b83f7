"""The TF topics: which of them are this robot's, and which messages on them are the node's own."""

from collections.abc import Callable
from functools import partial

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from sweep_slam.messages import Message
from sweep_slam.pipeline.frames import Frames
from sweep_slam.ros import qos
from sweep_slam.ros.inbox import Inbox

_DEPTH = 1000
_ECHOES_AWAITED = 4 * _DEPTH

_Key = tuple[str, int, int]


class TfTopics:
    """Robots share `/tf` under prefixed frames, or each has a `tf` in its namespace.

    A node in a namespace listens to both, and keeps to its own once another node speaks there.
    """

    def __init__(
        self, node: Node, inbox: Inbox, frames: Frames, handler: Callable[[Message], None]
    ) -> None:
        self._frames, self._handler = frames, handler
        self._private = False
        self._awaited: dict[_Key, int] = {}  # how many echoes of each message are to come
        self._namespaced = node.resolve_topic_name("tf") != node.resolve_topic_name("/tf")
        names = ["/tf", "tf"] if self._namespaced else ["/tf"]
        self._publishers = {name: node.create_publisher(TFMessage, name, 100) for name in names}
        for name in names:
            receive = partial(self._receive, name == "tf")
            inbox.subscribe(TFMessage, name, qos.best_effort(_DEPTH), receive)
            for quality in qos.FOR_STATIC_TRANSFORMS:
                inbox.subscribe(TFMessage, f"{name}_static", quality, receive)

    def send(self, transforms: list[TransformStamped]) -> None:
        """Publish on the topic that this robot's frames are on."""
        if not transforms:
            return
        key = _key(transforms[0])
        self._awaited[key] = self._awaited.get(key, 0) + 1
        if len(self._awaited) > _ECHOES_AWAITED:
            del self._awaited[next(iter(self._awaited))]
        self._publishers[self._topic()].publish(TFMessage(transforms=transforms))

    def _topic(self) -> str:
        frames = self._frames
        in_shared_tree = "/" in frames.base or len(frames.tree.lineage(frames.sensor)) > 1
        shares = not self._private and (in_shared_tree or frames.odometry_edge is not None)
        return "tf" if self._namespaced and not shares else "/tf"

    def _receive(self, private: bool, message: Message) -> None:
        if not message.data.transforms:
            return
        # Taken for odometry, the node's own odom→base would feed its errors back to it.
        key = _key(message.data.transforms[0])
        if echoes := self._awaited.pop(key, 0):
            if echoes > 1:
                self._awaited[key] = echoes - 1
            return
        self._private = self._private or private
        if private == self._private:
            self._handler(message)


def _key(transform: TransformStamped) -> _Key:
    stamp = transform.header.stamp
    return transform.child_frame_id, stamp.sec, stamp.nanosec
