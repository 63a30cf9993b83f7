"""Messages that cannot be read are skipped, and counted here."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from sweep_core.errors import InputError

_LARGE_SHARE, _FEWEST = 0.1, 3  # of a topic's messages, from which the map is in doubt
_IN_A_ROW = 3


class MalformedError(InputError):
    """One message cannot be read. The next may be good."""


def check_odometry(message: Any) -> None:
    """Raises `MalformedError` unless an Odometry message holds a pose."""
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    if not math.isfinite(place.x + place.y + turn.x + turn.y + turn.z + turn.w):
        raise MalformedError("An odometry pose is not a number. Check its driver.")


def check_imu(message: Any) -> None:
    """Raises `MalformedError` if an Imu message's angular velocity is not a number."""
    rate = message.angular_velocity
    if not math.isfinite(rate.x + rate.y + rate.z):
        raise MalformedError("An angular velocity is not a number. Check the IMU's driver.")


class MessageCounts:
    """How many messages each topic has brought, and how many of those were malformed."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.received: Counter[str] = Counter()
        self.malformed: Counter[str] = Counter()
        self._warn = warn
        self._runs: dict[str, tuple[int, int, str]] = {}  # the newest: first, last, and cause

    def skip(self, topic: str, error: MalformedError) -> None:
        """The newest message of `topic` is malformed. Only its first is warned of."""
        if not self.malformed[topic]:
            self._warn(f"Malformed messages on {topic} are skipped and counted. {error}")
        self.malformed[topic] += 1
        number = self.received[topic]
        first, last, _ = self._runs.get(topic, (number, number, ""))
        self._runs[topic] = (first if last == number - 1 else number, number, str(error))

    def add_undecoded(self, topic: str, count: int) -> None:
        """Count messages that a recording's reader had to leave out."""
        self.received[topic] += count
        self.malformed[topic] += count

    def outage(self, topic: str) -> str:
        """The cause, if the last few messages of `topic`, or all, are malformed; else empty."""
        first, last, cause = self._runs.get(topic, (0, -1, ""))
        if last == self.received[topic] and (first == 1 or last - first + 1 >= _IN_A_ROW):
            return f"The messages on {topic} are malformed. {cause}"
        return ""

    def reasons(self) -> list[str]:
        """For the verdict: a sentence for each topic of which much was skipped."""
        return [
            f"{count:,} of the {self.received[topic]:,} messages on {topic} are malformed, so the "
            f"map was made without them. Check its driver, or copy the recording again."
            for topic, count in self.malformed.items()
            if count >= max(_FEWEST, _LARGE_SHARE * self.received[topic])
        ]
