"""Decides whether the robot may be told where it is. Nav2 believes every transform that it gets."""

import time
from typing import NamedTuple

from builtin_interfaces.msg import Time

from sweep_core.backend import Estimate
from sweep_slam.mapper import Tracked
from sweep_slam.messages import Message, stamp_of
from sweep_slam.ros.conversions import time_message
from sweep_slam.ros.robot_clock import RobotClock
from sweep_slam.ros.watchdog import Watchdog

_ARRIVALS_KEPT = 1000
_PAUSE = 3.0  # seconds


class Arrival(NamedTuple):
    """When a sweep's message came."""

    stamp: Time
    """Its own, which is exact, as subscribers that pair pose and scan need."""
    wall: float
    """On `time.monotonic`."""
    tick: float | None
    """On /clock, if that ticks."""


class PoseGate:
    """It is open while the newest pose is proved and fresh.

    A pose ages on /clock where there is one, so a paused bag leaves it as true as it was.
    """

    def __init__(self, clock: RobotClock, always_open: bool) -> None:
        self.estimate: Estimate | None = None
        """That of the newest sweep, unless the map has since been dropped."""
        self.newest = Arrival(Time(), 0.0, None)
        """Of the last sweep that came, which may not have been placed yet."""
        self.read_until = 0.0
        """The wall time up to which all messages are handled. A busy node hears no silence."""
        self._clock, self._always_open = clock, always_open
        self._arrivals: dict[float, Arrival] = {}
        self._on_wall, self._on_clock = Watchdog(), Watchdog()
        self._began = time.monotonic()

    @property
    def is_open(self) -> bool:
        """Whether map→odom may go out."""
        return self._always_open or (self.admits_estimate and not self._is_stale)

    @property
    def admits_estimate(self) -> bool:
        """Whether the newest pose may go out with its sweep's stamp and no covariance."""
        return self._always_open or (self.estimate is not None and self.estimate.is_proved)

    @property
    def has_timed_out(self) -> bool:
        """Whether the sweeps have stopped, though the robot's time goes on."""
        has_waited = 0 < self._on_wall.fed_at < self.read_until
        return has_waited and self._on_wall.has_expired(self.read_until) and self._is_stale

    @property
    def is_starved(self) -> bool:
        """Whether no sweep has been placed for a good while, whatever /clock does."""
        has_waited = self.read_until > max(self._began, self._on_wall.fed_at) + _PAUSE
        return has_waited and self._on_wall.has_expired(self.read_until)

    def note_message(self, message: Message) -> None:
        """A sweep, or a part of one, has come."""
        self._clock.catch_up()
        header = getattr(message.data, "header", None)
        self.newest = Arrival(header.stamp if header else Time(), message.arrival, self._clock.tick)
        if header:
            self._arrivals[stamp_of(message.data)] = self.newest
            if len(self._arrivals) > _ARRIVALS_KEPT:
                del self._arrivals[next(iter(self._arrivals))]

    def arrival_of(self, tracked: Tracked) -> Arrival:
        """That of a recent sweep."""
        known = self._arrivals.get(tracked.stamp)
        return known or self.newest._replace(stamp=time_message(tracked.stamp))

    def note_pose(self, tracked: Tracked) -> None:
        """A sweep has been placed."""
        self.estimate, arrival = tracked.estimate, self.arrival_of(tracked)
        self._on_wall.feed(arrival.wall, tracked.sweep.time)
        if arrival.tick is not None:
            self._on_clock.feed(arrival.tick, tracked.sweep.time)

    @property
    def _is_stale(self) -> bool:
        if self._clock.tick is None or self.newest.tick is None:
            return self._on_wall.has_expired(time.monotonic())
        return self._on_clock.has_expired(self._clock.tick)
