"""Publishes a recording's transforms, less those of the SLAM system that ran when it was made."""

import threading
from collections.abc import Iterable

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from sweep_slam.messages import Message, frame_name
from sweep_slam.ros import qos
from sweep_slam.ros.launch.plan import RECORDED
from sweep_slam.ros.subscriptions import Subscriptions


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


class TransformRelay:
    """Passes on what `ros2 bag play`, which cannot filter transforms, was told to publish aside.

    It has a thread of its own, so that TF does not wait for mapping.
    """

    def __init__(self, node: Node, map_frame: str) -> None:
        moving, fixed = (RecordedTransforms(node, t, map_frame) for t in ("/tf", "/tf_static"))
        self._subscriptions = subscriptions = Subscriptions(node)
        self._feeds = [
            subscriptions.subscribe(
                TFMessage, f"{RECORDED}/tf", qos.best_effort(1000), moving.relay
            ),
            *(
                subscriptions.subscribe(TFMessage, f"{RECORDED}/tf_static", quality, fixed.relay)
                for quality in qos.FOR_STATIC_TRANSFORMS
            ),
        ]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop."""
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            self._subscriptions.wait(self._feeds, 0.1)
            for message, feed in self._subscriptions.take():
                feed.handler(message)
