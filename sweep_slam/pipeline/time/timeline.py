"""Keeps all topics on the clock of the sweeps, and tells a looping bag from a clock being set."""

import math
from collections.abc import Callable

from sweep_slam.pipeline.time.clocks import JUMP, ClockStep, StreamClock, spoken

ODOMETRY, TF_ODOMETRY, IMU = "odometry", "TF odometry", "imu"
_LONGEST_REPLAY = 600.0  # seconds of a bag that a node may have missed before it joined


class Timeline:
    """The sweeps' clock, and one for each other stream by name."""

    def __init__(self, warn: Callable[[str], None], silent: tuple[str, ...] = ()) -> None:
        """The clocks of the `silent` streams are not warned of."""
        self._silent = silent
        self.sweeps = StreamClock()
        self.others: dict[str, StreamClock] = {}
        self._warn = warn
        self._tolerance = JUMP
        self._first_stamp = math.nan

    def expect(self, lead: float, period: float) -> None:
        """Say how far the sweeps' stamps run ahead of arrival, and how far apart they are."""
        self._tolerance = JUMP + period
        self.sweeps.expect(lead, period)

    def time_of(self, stream: str, stamp: float, arrival: float) -> float | None:
        """The steady time of a message other than a sweep; None if its stamp is wild."""
        clock = self.others.get(stream)
        if clock is None:
            clock = self.others[stream] = StreamClock()
            clock.expect(stamp - arrival if stamp else self.sweeps.lead, 0.0)
            self._align(stream, clock)
        time = clock.read(stamp, arrival, (self.sweeps,))
        return None if clock.step is ClockStep.SUSPECT else time

    def time_of_sweep(self, stamp: float, arrival: float) -> float:
        """The steady time of a sweep. See `sweeps.step` for how it follows the last."""
        time = self.sweeps.read(stamp, arrival, self.others.values())
        if self.sweeps.step is not ClockStep.SUSPECT:
            if not self._first_stamp > 0:
                self._first_stamp = stamp
            for stream, clock in self.others.items():
                self._align(stream, clock)
        return time

    def has_looped(self) -> bool:
        """After a jump of the sweeps' clock: whether the recording has started over."""
        clock = self.sweeps
        elapsed = clock.stamp - clock.jump - self._first_stamp
        since_first = clock.stamp - self._first_stamp
        # Simulated time starts again at zero.
        plausible = since_first > -_LONGEST_REPLAY or clock.stamp < _LONGEST_REPLAY
        if clock.jump < 0 and since_first < max(JUMP, 0.1 * elapsed) and plausible:
            self._first_stamp = clock.stamp
            return True
        direction = "back" if clock.jump < 0 else "ahead"
        self._warn(f"The clock jumped {direction} by {spoken(clock.jump)}. The map is kept.")
        return False

    def _align(self, stream: str, clock: StreamClock) -> None:
        skew = clock.follow(self.sweeps, self._tolerance)
        repeats = stream == TF_ODOMETRY and ODOMETRY in self.others
        if skew and not repeats and stream not in self._silent:
            self._warn(
                f"The {stream} clock is {spoken(skew)} {'behind' if skew > 0 else 'ahead of'} "
                f"that of the sweeps, so they are matched by arrival. Synchronize the clocks."
            )
