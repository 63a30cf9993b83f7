"""Takes sensor messages from the middleware in batches, in order of arrival.

An executor would wake for each message, which costs more than mapping does, and could not tell
how many scans are waiting. So they are read from a wait set, as `rclpy.wait_for_message` does.
rclpy does not document that interface: only `_WaitSetReader` uses it, and `_CallbackReader` takes
over if it has changed.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from builtin_interfaces.msg import Time
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from sweep_slam.messages import Message

_WAIT_SET = "rclpy.impl.implementation_singleton:rclpy_implementation.WaitSet"
_MOST_AWAITED = 16

_Taken = tuple[Any, Any]  # a message, and the middleware's information on it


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


class _WaitSetReader:
    """Reads subscriptions through rclpy's private bindings. Making one tries each call."""

    def __init__(self, node: Node) -> None:
        self._node, self._group = node, _NeverExecuted()
        self._wait_set = resolve_name(_WAIT_SET)(_MOST_AWAITED, 0, 0, 0, 0, 0, node.context.handle)
        trial = self.subscribe(Time, "~/_trial", QoSProfile(depth=1))
        try:
            self.wait([trial], 0.0)
            self.take(trial)
        finally:
            node.destroy_subscription(trial)

    def subscribe(self, kind: type, topic: str, qos: QoSProfile) -> Subscription:
        return self._node.create_subscription(
            kind, topic, lambda _: None, qos, callback_group=self._group
        )

    def wait(self, subscriptions: list[Subscription], seconds: float) -> None:
        self._wait_set.clear_entities()
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(int(seconds * 1e9))

    def take(self, subscription: Subscription) -> _Taken | None:
        return subscription.handle.take_message(subscription.msg_type, False)


class _CallbackReader:
    """Reads subscriptions through the public API. Messages come only as the node is spun."""

    def __init__(self, node: Node) -> None:
        self._node, self._has_news = node, threading.Event()
        self._queues: WeakKeyDictionary[Subscription, deque[_Taken]] = WeakKeyDictionary()

    def subscribe(self, kind: type, topic: str, qos: QoSProfile) -> Subscription:
        queue: deque[_Taken] = deque(maxlen=qos.depth)

        def keep(data: Any, info: Any) -> None:
            queue.append((data, info))
            self._has_news.set()

        subscription = self._node.create_subscription(kind, topic, keep, qos)
        self._queues[subscription] = queue
        return subscription

    def wait(self, subscriptions: list[Subscription], seconds: float) -> None:
        self._has_news.wait(seconds)
        self._has_news.clear()

    def take(self, subscription: Subscription) -> _Taken | None:
        queue = self._queues[subscription]
        return queue.popleft() if queue else None


def _reader_for(node: Node) -> _WaitSetReader | _CallbackReader:
    try:
        return _WaitSetReader(node)
    except (ImportError, AttributeError, TypeError) as error:
        node.get_logger().warning(
            f"This rclpy's wait set cannot be used ({error}). Messages are read through the "
            "executor, which takes more CPU time and delays poses by up to 0.1 s.",
            once=True,
        )
        return _CallbackReader(node)


class Subscriptions:
    """The subscriptions that a node reads by itself. The node must be spun too."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._feeds: list[Feed] = []
        self._reader = _reader_for(node)
        self._emptied = time.monotonic()

    def subscribe(
        self, kind: type, topic: str, qos: QoSProfile, handler: Callable[[Message], None]
    ) -> Feed:
        """Start to collect messages of the rclpy class `kind`, to be given to `handler`."""
        subscription = self._reader.subscribe(kind, topic, qos)
        name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        self._feeds.append(Feed(subscription.topic_name, name, subscription, handler))
        return self._feeds[-1]

    def unsubscribe(self, feed: Feed) -> None:
        """End a subscription."""
        self._feeds.remove(feed)
        self._node.destroy_subscription(feed.subscription)

    def wait(self, feeds: Iterable[Feed | None], seconds: float) -> None:
        """Sleep until one of a few `feeds` has a message, but no longer than `seconds`."""
        if subscriptions := [feed.subscription for feed in feeds if feed is not None]:
            self._reader.wait(subscriptions, seconds)
        else:
            time.sleep(seconds)

    def take(self) -> list[Delivery]:
        """All that has come since the last call."""
        began = time.monotonic()
        batch = [delivery for feed in self._feeds for delivery in self.drain(feed)]
        if batch or isinstance(self._reader, _WaitSetReader):  # else some may await the executor
            self._emptied = began
        batch.sort(key=lambda delivery: delivery.message.arrival)
        return batch

    def drain(self, feed: Feed) -> Iterator[Delivery]:
        """What has come on one subscription."""
        for _ in range(feed.subscription.qos_profile.depth):
            taken = self._reader.take(feed.subscription)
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
