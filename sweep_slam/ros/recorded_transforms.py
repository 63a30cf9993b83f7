"""Publishes a recording's transforms, less those of the SLAM system that ran when it was made."""

from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from sweep_slam.messages import Message, frame_name
from sweep_slam.ros import qos
from sweep_slam.ros.inbox import Inbox
from sweep_slam.ros.launch_plan import RECORDED


class RecordedTransforms:
    """Stands for one TF topic."""

    def __init__(self, node: Node, topic: str, map_frame: str) -> None:
        self._static = "static" in topic
        self._map_frame = frame_name(map_frame)
        self._fixed: dict[str, TransformStamped] = {}
        quality = qos.LATCHED if self._static else 100
        self._publisher = node.create_publisher(TFMessage, topic, quality)

    def publish(self, transforms: Iterable[TransformStamped]) -> None:
        """Publish all that do not hang from the map frame."""
        kept = [t for t in transforms if frame_name(t.header.frame_id) != self._map_frame]
        if self._static:  # a late subscriber gets only the last message
            self._fixed.update({frame_name(t.child_frame_id): t for t in kept})
            kept = list(self._fixed.values())
        if kept:
            self._publisher.publish(TFMessage(transforms=kept))

    def relay(self, message: Message) -> None:
        """Publish what a TFMessage holds."""
        self.publish(message.data.transforms)


def relay_recorded_transforms(node: Node, inbox: Inbox, map_frame: str) -> None:
    """Pass on what `ros2 bag play`, which cannot filter transforms, was told to publish aside."""
    moving, fixed = (RecordedTransforms(node, name, map_frame) for name in ("/tf", "/tf_static"))
    inbox.subscribe(TFMessage, f"{RECORDED}/tf", qos.best_effort(1000), moving.relay)
    for quality in qos.FOR_STATIC_TRANSFORMS:
        inbox.subscribe(TFMessage, f"{RECORDED}/tf_static", quality, fixed.relay)
