"""Takes sensor messages from the middleware in batches, in order of arrival.

An executor would wake for each message, which costs more than mapping does, and could not tell
how many scans are waiting. So these subscriptions are read as `rclpy.wait_for_message` reads its.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from sweep_slam.messages import Message

_MOST_AWAITED = 16


@dataclass(eq=False)
class Feed:
    """One subscription, and what it has brought."""

    topic: str
    """The full name, after remapping."""
    type: str
    subscription: Subscription
    handler: Callable[[Message], None]
    received: int = 0
    lost: int = 0
    """Messages that were sent and never came, where the middleware numbers them."""
    sequence: int = 0


class Delivery(NamedTuple):
    """A message, whose arrival is on `time.monotonic`, and where it came from."""

    message: Message
    feed: Feed


class _NeverExecuted(MutuallyExclusiveCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Subscriptions:
    """The subscriptions that a node reads by itself."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._feeds: list[Feed] = []
        self._group = _NeverExecuted()
        self._wait_set = rclpy_implementation.WaitSet(
            _MOST_AWAITED, 0, 0, 0, 0, 0, node.context.handle
        )
        self._emptied = time.monotonic()

    def subscribe(
        self, kind: type, topic: str, qos: QoSProfile, handler: Callable[[Message], None]
    ) -> Feed:
        """Start to collect messages of the rclpy class `kind`, to be given to `handler`."""
        subscription = self._node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=self._group
        )
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        self._feeds.append(Feed(subscription.topic_name, name, subscription, handler))
        return self._feeds[-1]

    def unsubscribe(self, feed: Feed) -> None:
        """End a subscription."""
        self._feeds.remove(feed)
        self._node.destroy_subscription(feed.subscription)

    def wait(self, feeds: Iterable[Feed | None], seconds: float) -> None:
        """Sleep until one of a few `feeds` has a message, but no longer than `seconds`."""
        handles = [feed.subscription.handle for feed in feeds if feed is not None]
        if not handles:
            time.sleep(seconds)
            return
        self._wait_set.clear_entities()
        for handle in handles:
            self._wait_set.add_subscription(handle)
        self._wait_set.wait(int(seconds * 1e9))

    def take(self) -> list[Delivery]:
        """All that has come since the last call."""
        began = time.monotonic()
        batch = [delivery for feed in self._feeds for delivery in self.drain(feed)]
        self._emptied = began
        batch.sort(key=lambda delivery: delivery.message.arrival)
        return batch

    def drain(self, feed: Feed) -> Iterator[Delivery]:
        """What has come on one subscription."""
        subscription = feed.subscription
        for _ in range(subscription.qos_profile.depth):
            taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            data, info = taken
            self._count(feed, info.get("publication_sequence_number") or 0)
            arrival = self._arrival(info.get("received_timestamp"))
            yield Delivery(Message(feed.topic, feed.type, arrival, data), feed)

    def _count(self, feed: Feed, sequence: int) -> None:
        missed = sequence - feed.sequence - 1
        if missed > 0 and feed.sequence and self._node.count_publishers(feed.topic) == 1:
            feed.lost += missed
        feed.received, feed.sequence = feed.received + 1, sequence

    def _arrival(self, received_ns: int | None) -> float:
        """The middleware tells the system's time, which can be set, so only the age is used."""
        now = time.monotonic()
        age = (time.time_ns() - received_ns) * 1e-9 if received_ns else 0.0
        return min(max(now - age, self._emptied), now)


def owner_of(endpoint: Any) -> str:
    """The full name of the node that a publisher or subscription belongs to."""
    return f"{endpoint.node_namespace.rstrip('/')}/{endpoint.node_name}"
