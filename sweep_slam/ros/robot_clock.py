"""The time on the robot's clock, which transforms are stamped by."""

import math
import time
from collections.abc import Callable

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from sweep_slam.messages import Message
from sweep_slam.pipeline.time.clocks import JUMP
from sweep_slam.ros import qos
from sweep_slam.ros.subscriptions import Feed, Subscriptions

_STRAGGLING = 5.0  # wall seconds for which messages from before a jump may still turn up
_SILENCE = 0.2  # wall seconds


class RobotClock:
    """The node's clock, shifted to that of the robot's stamps, as in a replay without /clock.

    When /clock jumps back, listeners empty their tf2 buffers. One transform on the old clock
    would then make them refuse all that follow. So under /clock, work is done just after a tick,
    when the next jump is farthest off, and stamps from before a jump are known as such.
    """

    def __init__(self, node: Node, subscriptions: Subscriptions) -> None:
        self._clock, self._subscriptions = node.get_clock(), subscriptions
        self._ticks: Feed | None = None
        if node.get_parameter("use_sim_time").value:
            self._ticks = subscriptions.subscribe(
                Clock, "/clock", qos.best_effort(1), self._take_tick
            )
        self.tick: float | None = None
        """The last time that was read from /clock."""
        self._tick_arrival = -math.inf
        self._lead: float | None = 0.0
        self._highest = -math.inf  # of the robot's stamps since the last jump
        self._old_above = math.inf
        self._old_until = (-math.inf, -math.inf)  # on /clock, and on the wall
        self._waiting: Callable[[], None] | None = None

    @property
    def awaited(self) -> Feed | None:
        """The ticks, while work waits for the next."""
        return self._ticks if self._waiting else None

    @property
    def has_stopped(self) -> bool:
        """Whether /clock has fallen silent, as between two plays of a bag."""
        return self.tick is not None and time.monotonic() > self._tick_arrival + _SILENCE

    def now(self) -> float | None:
        """Seconds. None after a jump, until the robot has stamped something."""
        return None if self._lead is None else self._own_time() + self._lead

    def note_stamp(self, stamp: float) -> None:
        """Take a stamp that the robot has just given."""
        if not self.is_old(stamp):
            lead, self._highest = stamp - self._own_time(), max(self._highest, stamp)
            self._lead = 0.0 if not stamp or -JUMP < lead < 0 else lead

    def is_old(self, stamp: float) -> bool:
        """Whether a stamp is from before the last jump back that has been read."""
        ticked, wall = self._old_until
        return stamp > self._old_above and self._own_time() < ticked and time.monotonic() < wall

    def catch_up(self) -> None:
        """Read /clock now."""
        if self._ticks is not None:
            for message, _ in self._subscriptions.drain(self._ticks):
                self._note_tick(message)

    def at_next_tick(self, work: Callable[[], None]) -> None:
        """Have `work` done at the next tick of /clock, or now if it does not tick."""
        self.catch_up()
        if self.tick is None or self.has_stopped:
            work()
        else:
            self._waiting = work

    def _own_time(self) -> float:
        return self._clock.now().nanoseconds * 1e-9 if self.tick is None else self.tick

    def _take_tick(self, message: Message) -> None:
        self._note_tick(message)
        work, self._waiting = self._waiting, None
        if work is not None:
            work()

    def _note_tick(self, message: Message) -> None:
        if message.arrival < self._tick_arrival:
            return  # it waited in a batch, while `catch_up` read a newer one
        tick = message.data.clock.sec + 1e-9 * message.data.clock.nanosec
        if self.tick is not None and tick < self.tick - JUMP:
            size = self.tick - tick
            self._old_above = self._highest - size / 2
            self._old_until = (tick + size / 4, time.monotonic() + _STRAGGLING)
            self._lead, self._highest = None, -math.inf
        elif self.tick is None and self._lead:
            self._lead -= tick - self._own_time()
        self.tick, self._tick_arrival = tick, message.arrival
